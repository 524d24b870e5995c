"""What only the real database can show: a foreign key, ON CONFLICT and JSONB."""

from concurrent.futures import ThreadPoolExecutor

import pytest
from httpx2 import Client

MAIN = {"course": "main"}


@pytest.fixture
def soup(api: Client) -> str:
    """The id of a stored note."""
    return str(api.post("/notes", json={"title": "Soup", "body": "Simmer."}).json()["id"])


def labelled(api: Client, name: str, value: str) -> object:
    return api.get("/labels", params={"name": name, "value": value}).json()


def test_foreign_key_refuses_labels_for_an_unknown_note(api: Client) -> None:
    assert api.patch("/notes/unknown/labels", json=MAIN).status_code == 404
    assert labelled(api, "course", "main") == {}


def test_foreign_key_removes_the_labels_with_their_note(api: Client, soup: str) -> None:
    api.patch(f"/notes/{soup}/labels", json=MAIN).raise_for_status()

    assert api.delete(f"/notes/{soup}").status_code == 204
    assert labelled(api, "course", "main") == {}


def test_on_conflict_changes_one_label_and_keeps_the_rest(api: Client, soup: str) -> None:
    api.patch(f"/notes/{soup}/labels", json=MAIN | {"diet": "vegan"})

    response = api.patch(f"/notes/{soup}/labels", json={"course": "side"})

    assert (response.status_code, response.json()) == (200, {"course": "side", "diet": "vegan"})


def test_on_conflict_loses_no_label_of_concurrent_requests(api: Client, soup: str) -> None:
    votes = {f"cook {number}": "yes" for number in range(4)}

    def vote(cook: str) -> int:
        return api.patch(f"/notes/{soup}/labels", json={cook: "yes"}).status_code

    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(vote, votes)) == [200] * 4
    assert labelled(api, "cook 0", "yes") == {soup: votes}


def test_jsonb_matches_a_whole_label_whatever_its_text(api: Client, soup: str) -> None:
    labels = MAIN | {'a "topping"': "100% crème \\ {fraîche}"}
    api.patch(f"/notes/{soup}/labels", json=labels)

    assert labelled(api, 'a "topping"', labels['a "topping"']) == {soup: labels}
    assert labelled(api, 'a "topping"', "main") == {}
    assert labelled(api, "course", "ma") == {}
