"""Numbers in each word and byte order, against bytes that are written out here."""

import math

import pytest

from drivers.modbus.registers import Register


@pytest.mark.parametrize(
    ("word_order", "byte_order", "words"),
    [
        ("big", "big", [0x0102, 0x0304, 0x0506, 0x0708]),
        ("little", "big", [0x0708, 0x0506, 0x0304, 0x0102]),
        ("big", "little", [0x0201, 0x0403, 0x0605, 0x0807]),
        ("little", "little", [0x0807, 0x0605, 0x0403, 0x0201]),
    ],
)
def test_each_order(word_order, byte_order, words):
    register = Register(type="uint64", word_order=word_order, byte_order=byte_order)
    assert register.unpack(words) == 0x0102030405060708
    assert register.pack(0x0102030405060708) == words


@pytest.mark.parametrize(
    ("type_name", "lowest", "highest"),
    [
        ("int16", [0x8000], [0x7FFF]),
        ("uint32", [0, 0], [0xFFFF, 0xFFFF]),
        ("float32", [0xFF7F, 0xFFFF], [0x7F7F, 0xFFFF]),
    ],
)
def test_a_number_that_does_not_fit_saturates(type_name, lowest, highest):
    register = Register(type=type_name)
    assert (register.pack(-math.inf), register.pack(1e300)) == (lowest, highest)
