import os

import pytest

from pumphouse.adapters.runtime.executors import open_pool
from pumphouse.models.errors import InputError


@pytest.mark.parametrize(("workers", "here"), [(1, True), (2, False)])
def test_one_worker_is_this_process_and_more_are_others(workers, here):
    with open_pool(workers) as (executor, slots):
        assert slots == workers
        assert (executor.submit(os.getpid).result() == os.getpid()) == here


def test_an_address_that_is_none_is_named():
    pytest.importorskip("distributed")
    with pytest.raises(InputError, match="--dask"), open_pool(dask="nonsense://127.0.0.1:x"):
        pass
