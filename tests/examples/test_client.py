import pytest

from examples.client import main


def test_the_client_places_the_shop_once_and_then_finds_no_room(client, capsys):
    url = str(client.base_url).rstrip("/")
    main(url)
    *instances, cost, address = capsys.readouterr().out.splitlines()
    [placement] = client.read("/v1/placements", topology="datacentre")["items"]
    assert instances == [f"{a['component']} {a['replica']}: {a['server']}" for a in placement["assignments"]]
    assert len(instances) == 31 and cost.startswith(f"Cost: {placement['cost']['hop_mbps']} hop Mbit/s")
    assert address == f"See it at {url}/?topology=datacentre&placement={placement['id']}"
    with pytest.raises(SystemExit, match=r"^infeasible: No placement exists"):
        main(url)


def test_the_client_reports_a_problem_document(client):
    with pytest.raises(SystemExit, match=r"^not_found: PUT /elsewhere/v1/topologies/datacentre"):
        main(str(client.base_url.join("/elsewhere")))
