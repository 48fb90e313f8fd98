"""Stores the example data centre, asks for the shop to be placed on it, and polls for the answer.

    python examples/client.py [URL]

Set RACKFIT_TOKEN if the service needs a token. Exits 1 if the shop was not placed.
"""

import os
import sys
from pathlib import Path
from typing import Any

import httpx

Json = dict[str, Any]
EXAMPLES = Path(__file__).parent


def answer(response: httpx.Response) -> Json:
    document: Json = response.json()
    if response.is_error:  # a problem document
        sys.exit(f"{document['code']}: {document['detail']}")
    return document


def place_shop(client: httpx.Client) -> Json:
    # The service reads YAML as it is, and PUT creates or replaces, so this can be run again.
    answer(client.put("/v1/topologies/datacentre", content=(EXAMPLES / "datacentre.yaml").read_bytes()))
    answer(client.put("/v1/applications/shop", content=(EXAMPLES / "shop.yaml").read_bytes()))
    job = answer(client.post("/v1/placements", json={"topology": "datacentre", "applications": ["shop"]}))
    while job["status"] in ("queued", "running"):
        job = answer(client.get(f"/v1/jobs/{job['id']}", params={"wait": 10}))
    return job


def main(url: str = "http://127.0.0.1:8000") -> None:
    token = os.environ.get("RACKFIT_TOKEN")
    headers = {"Authorization": f"Bearer {token}"} if token else {}
    with httpx.Client(base_url=url, headers=headers, timeout=30) as client:
        job = place_shop(client)
    if job["status"] != "succeeded":
        sys.exit(f"{job['status']}: {job['explanation']['summary'] if job['explanation'] else job['error']}")
    placement = job["placements"][0]
    for instance in placement["assignments"]:
        print(f"{instance['component']} {instance['replica']}: {instance['server']}")
    print(f"Cost: {placement['cost']['hop_mbps']} hop Mbit/s, lower bound {placement['cost']['lower_bound']}")
    print(f"See it at {url}/?topology=datacentre&placement={placement['id']}")


if __name__ == "__main__":
    main(*sys.argv[1:])
