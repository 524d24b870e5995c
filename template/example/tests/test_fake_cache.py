from datetime import timedelta

from tests.fakes.fake_cache import FakeCache
from tests.fakes.fake_clock import FakeClock


async def test_fake_cache_expires_exactly_on_the_clock(
    fake_cache: FakeCache, clock: FakeClock
) -> None:
    # GIVEN two values, of which one lives a moment longer
    await fake_cache.put("day", "value", timedelta(days=1))
    await fake_cache.put("longer", "value", timedelta(days=1, microseconds=1))

    # WHEN a day passes
    clock.advance(timedelta(days=1))

    # THEN only the first has expired
    assert (await fake_cache.get("day"), await fake_cache.get("longer")) == (None, "value")
