"""Celery workers on Redis, and the executor that feeds them."""
