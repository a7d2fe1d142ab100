from itertools import count

from edge_agent.io.outputs.web.worker import MOST_KEPT, Worker


async def test_a_result_is_made_again_only_for_a_new_basis():
    worker, make, first = Worker("test", keep_s=0), count().__next__, object()
    assert [await worker.get("key", basis, make) for basis in (first, first, object())] == [0, 0, 1]
    await worker.close()


async def test_a_young_result_is_kept_and_old_keys_are_dropped():
    worker, make = Worker("test", keep_s=1e6), count().__next__
    for key in range(2 * MOST_KEPT):
        await worker.get(str(key), object(), make)
    assert await worker.get(str(key), object(), make) == key
    assert await worker.get("0", object(), make) == key + 1
    await worker.close()
