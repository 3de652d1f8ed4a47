from pumphouse.models.estimation.tag_log import TagLog


def thinned(readings, differ=None):
    log = TagLog()
    for time_s, value in readings:
        log.add_thinly(time_s, value, differ)
    return log


def test_a_tag_polled_each_second_keeps_one_reading_a_minute_and_its_newest():
    assert thinned((time_s, time_s / 10) for time_s in range(150)).times_s == [0, 60, 120, 149]


def test_the_last_reading_before_a_silence_stands():
    log = thinned([(5, 8.0), (10, 21.0), (15, 30.0), (3600, 29.0)])
    assert (log.held(1800), log.times_s) == (30.0, [5, 15, 3600])


def test_a_change_of_state_keeps_its_moment_and_a_repeated_message_adds_nothing():
    readings = [(0, 0), (10, 0), (20, 1), (20, 1), (30, 1), (40, 1)]
    assert thinned(readings, lambda before, after: before != after).times_s == [0, 10, 20, 40]
