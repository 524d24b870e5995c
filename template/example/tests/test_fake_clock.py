from datetime import timedelta

from tests.fakes.fake_clock import FakeClock


def test_fake_clock_moves_only_when_advanced(clock: FakeClock) -> None:
    # GIVEN the time now
    start = clock.now()

    # WHEN the clock is advanced twice
    clock.advance(timedelta(hours=1))
    clock.advance(timedelta(hours=2))

    # THEN exactly that much has passed
    assert clock.now() - start == timedelta(hours=3)
