import json

import pytest
from playwright.sync_api import expect

from benchmarks.service import Service, scratch_database
from tests.support.documents import racks

pytestmark = pytest.mark.browser


def execute(page, operation, fill=lambda operation: None):
    """Unfolds the operation, presses Execute, and returns the response once Swagger UI shows it."""
    if "is-open" not in operation.get_attribute("class"):
        operation.locator(".opblock-summary-control").click()
    button = operation.get_by_role("button", name="Execute")
    expect(button).to_be_visible()
    fill(operation)
    with page.expect_response(lambda response: response.request.resource_type == "fetch") as answer:
        button.click()
    expect(operation.locator(".live-responses-table tbody .response-col_status")).to_contain_text(
        str(answer.value.status)
    )
    return answer.value


def test_the_prefilled_examples_succeed_from_top_to_bottom(page, tmp_path):
    ids, statuses = {}, {}
    (upload := tmp_path / "topology.conf").write_text("SwitchName=leaf Nodes=n[1-4]\n")

    def fill_what_has_no_example(operation):
        path = operation.locator(".opblock-summary-path").get_attribute("data-path")
        if "{id}" in path:
            operation.locator("tr[data-param-name=id] input").fill(ids[path.split("/")[2]])
        if "imports" in path:
            operation.locator("tr[data-param-name=format] select").select_option("slurm")
            operation.locator("tr[data-param-name=mbps] input").fill("25G")
            operation.locator("input[type=file]").set_input_files(upload)

    with scratch_database() as url, Service(url) as service:
        page.goto(f"{service.url}/docs")
        expect(page.locator(".opblock").first).to_be_visible()
        for operation in page.locator(".opblock").all():
            response = execute(page, operation, fill_what_has_no_example)
            statuses[operation.get_attribute("id").rpartition("-")[2]] = response.status
            if response.status == 202:
                job = service.client.wait(response.json())
                assert job["status"] == "succeeded", job["explanation"]
                ids = ids or {"jobs": job["id"], "placements": job["placements"][0]["id"]}
            operation.locator(".opblock-summary-control").click()
        assert len(statuses) == sum(map(len, service.client.read("/openapi.json")["paths"].values()))
    # The job has ended by the time that it is cancelled.
    assert {name: status for name, status in statuses.items() if status >= 300} == dict.fromkeys(
        ("finish_job", "cancel_job", "apply_job", "confirm_moves", "abort_moves"), 409
    )


def test_authorize_sends_the_token_and_markup_stays_text(page, guarded, markup):
    def fill_body(operation):
        operation.locator("textarea").fill(json.dumps(racks(1, name=markup)))

    page.goto(f"{guarded.url}/docs")
    store = page.locator("#operations-Topologies-store_topology")
    assert execute(page, store).status == 401

    page.get_by_role("button", name="Authorize", exact=True).click()
    page.locator(".modal-ux input").fill("writer")
    page.get_by_role("button", name="Apply credentials").click()
    page.locator(".modal-ux .btn-done").click()
    response = execute(page, store, fill_body)
    assert (response.status, response.json()["name"]) == (201, markup)
    expect(store.locator(".live-responses-table")).to_contain_text(json.dumps(markup))
    assert store.locator("img").count() == 0
