import struct
from contextlib import suppress

import msgpack
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra import numpy as arrays

from mixsplit.errors import ExecutionError
from mixsplit.runtime.messages import pack, unpack
from mixsplit.runtime.tasks import Task
from mixsplit_services import wire
from mixsplit_services.queues import ANY, Queue
from mixsplit_services.wire import Reply, pack_reply, pack_task, unpack_reply, unpack_task

NUMBERS = arrays.boolean_dtypes() | arrays.integer_dtypes() | arrays.unsigned_integer_dtypes()
ARRAYS = arrays.arrays(NUMBERS | arrays.floating_dtypes(), arrays.array_shapes(min_dims=0, min_side=0))


@given(ARRAYS)
def test_arrays_come_back_equal_and_fit_for_kernels(sent):
    received = unpack(pack({"a": [{"b": sent.T}]}))["a"][0]["b"]
    np.testing.assert_array_equal(received, sent.T)
    assert (received.dtype, received.shape) == (sent.dtype.newbyteorder("="), sent.T.shape)
    assert all(received.flags[flag] for flag in ("WRITEABLE", "ALIGNED", "C_CONTIGUOUS"))


def test_scalars_keep_their_exact_values():
    sent = {"a": np.float32(0.1), "b": np.int64(-3), "c": (None, True, b"\0", "é", 0.1), "d": np.bool_(True)}
    assert unpack(pack(sent)) == {**sent, "a": float(np.float32(0.1)), "c": list(sent["c"])}


@pytest.mark.parametrize(
    "value", [np.array([object()]), np.array(["text"]), np.zeros(1, "i4,f4"), {1: 2}, {1}, 2**64, 1j]
)
def test_what_cannot_travel_is_refused_by_the_sender(value):
    with pytest.raises(ExecutionError, match="cannot be sent"):
        pack({"a": value})


def test_size_is_limited_at_both_ends(monkeypatch):
    envelope = wire.pack_envelope(bytes(101), wire.LEAST_PIECE, 1)
    monkeypatch.setattr(wire, "MAX_BYTES", 100)
    with pytest.raises(ExecutionError, match="the limit is 100"):
        wire.pack_bounded({"a": bytes(100)})
    with pytest.raises(ExecutionError, match="malformed"):
        wire.unpack_envelope(envelope)


def array(code, shape, content, extension=1):
    head = struct.pack(f"<2sB{len(shape)}I", code, len(shape), *shape)
    return msgpack.packb({"a": msgpack.ExtType(extension, head + content)})


def test_the_layout_of_an_array():
    assert unpack(array(b"u2", (1, 2), b"\1\0\0\1"))["a"].tolist() == [[1, 256]]


@pytest.mark.parametrize(
    "data",
    [
        array(b"O8", (1,), bytes(8)),
        array(b"f8", (2,), bytes(8)),
        array(b"f8", (2**32 - 1,) * 3, b""),
        array(b"f8", (1,) * 100, bytes(8)),
        array(b"f8", (1,), bytes(8), extension=2),
        msgpack.packb({"a": msgpack.ExtType(1, b"f")}),
        msgpack.packb({"a": msgpack.Timestamp(0)}),
        msgpack.packb({b"a": 1}),
        msgpack.packb({1: 1}),
        msgpack.packb([]),
        b"\x81\xa1a" * 500 + b"\0",
        b"",
    ],
    ids=lambda data: data[:12].hex(),
)
def test_malformed_messages_are_refused(data):
    with pytest.raises(ExecutionError, match="malformed"):
        unpack(data)


@given(st.data())
def test_damage_gives_a_task_or_a_clean_error(data):
    batch = bytearray(pack_task(Task("toy", {"a": np.arange(3), "b": [1.5, "x"]}), ANY))
    batch[data.draw(st.integers(0, len(batch) - 1))] = data.draw(st.integers(0, 255))
    with suppress(ExecutionError):
        assert unpack_task(bytes(batch), [ANY])[0].shard is None


def test_a_batch_depends_on_its_queue_and_not_on_its_label():
    queues = [
        ANY,
        Queue("a", 2, 0),
        Queue("a", 2, 1),
        Queue("a", 3, 0),
        Queue("b", 2, 0),
        Queue(release="9/p9"),
    ]
    assert [Queue.parse(queue.name) for queue in queues] == queues
    batches = {pack_task(Task("toy", {}, label=label), queue) for queue in queues for label in "xy"}
    assert len(batches) == len(queues)


def test_replies():
    reply = Reply("ticket.1", "done", b"two\nlines")
    assert unpack_reply(pack_reply(reply)) == reply
    with pytest.raises(ExecutionError, match="malformed"):
        unpack_reply(b"ticket.1 shrugged\n")
