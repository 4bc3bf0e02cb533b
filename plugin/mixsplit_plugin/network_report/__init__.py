"""The HTML report of a spectral network: one file that needs nothing else."""

from mixsplit_plugin.network_report.page import write_report

__all__ = ["write_report"]
