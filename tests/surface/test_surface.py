from pathlib import Path

from tests.surface.surface import surface

RELEASES = Path(__file__).parent / "releases"


def test_all_that_a_release_offered_is_still_there(tmp_path, postgres_url):
    today = set(surface(tmp_path, postgres_url))
    releases = sorted(RELEASES.glob("*.txt"))
    assert releases
    for release in releases:
        offered = release.read_text(encoding="utf-8").splitlines()
        assert [line for line in offered if line not in today] == [], release.stem
