import pytest

from pumphouse.models.site.equipment import Period


def test_the_ends_of_a_period_are_compared_with_their_offsets():
    before, after = "2026-10-25T02:30:00+02:00", "2026-10-25T02:15:00+01:00"
    period = Period.model_validate({"from": before, "to": after})
    assert (period.end - period.begin).total_seconds() == 45 * 60
    with pytest.raises(ValueError, match="Swap them"):
        Period.model_validate({"from": after, "to": before})
