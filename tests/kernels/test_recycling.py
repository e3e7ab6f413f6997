import numpy as np

from tidesynth.kernels.recycling import recycled


def test_memory_is_used_again_only_when_no_view_of_it_is_left():
    first = recycled((3, 100_003), np.float32)
    address, view = first.ctypes.data, first[1:].T[::2].view()
    view[:] = 7
    del first
    second = recycled((3, 100_003), np.float32)
    second[:] = 0
    assert (view == 7).all() and second.ctypes.data != address
    del view
    assert recycled((100_003, 3), np.int32).ctypes.data == address
