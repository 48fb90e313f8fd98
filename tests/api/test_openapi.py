"""The service against its own OpenAPI document."""

import os

import jsonschema
import schemathesis
from hypothesis import Phase, given, settings
from schemathesis import GenerationMode

from app.api import examples
from tests.support.documents import clique, database, racks, with_san

EXAMPLES = int(os.environ.get("RACKFIT_TEST_EXAMPLES", 6))  # for each operation; raise it for a longer search


def operations_in_swagger_order(schema):
    tags = [tag["name"] for tag in schema["tags"]]
    found = [(path, method, o) for path, methods in schema["paths"].items() for method, o in methods.items()]
    return sorted(found, key=lambda entry: tags.index(entry[2]["tags"][0]))


def _closed(schema):
    """With this, a field that the document does not declare is a fault."""
    if isinstance(schema, list):
        return [_closed(item) for item in schema]
    if not isinstance(schema, dict):
        return schema
    closing = {"additionalProperties": False} if schema.get("type") == "object" and "properties" in schema else {}
    return closing | {key: _closed(value) for key, value in schema.items()}


def assert_as_declared(schema, operation, response):
    declared = operation["responses"].get(str(response.status_code)) or operation["responses"]["4XX"]
    if response.content and "json" in response.headers["Content-Type"]:
        model = declared["content"][response.headers["Content-Type"]]["schema"]
        jsonschema.Draft202012Validator(_closed(model | {"components": schema["components"]})).validate(
            response.json()
        )


def test_the_examples_succeed_from_top_to_bottom(client):
    schema, ids = client.read("/openapi.json"), {}
    for path, method, operation in operations_in_swagger_order(schema):
        if operation["tags"] == ["Import"]:  # it needs a file
            continue
        values = {
            p["name"]: p["examples"]["example"]["value"]
            for p in operation.get("parameters", [])
            if "examples" in p
        }
        url = path.format(**values, id=ids.get(path.split("/")[2] if "{id}" in path else None))
        body = operation.get("requestBody", {}).get("content", {}).get("application/json", {}).get("example")
        response = client.request(method, url, json=body)
        assert_as_declared(schema, operation, response)
        assert response.is_success or (
            path.startswith("/v1/jobs/")
            and response.json()["code"] in ("job_ended", "not_applicable", "not_staged")
        ), url
        if response.status_code == 202:
            job = client.wait(response.json())
            assert job["status"] == "succeeded", job
            ids = ids or {"jobs": job["id"], "placements": job["placements"][0]["id"]}


def test_refusals_files_and_degraded_placements_are_as_declared(site):
    dc = site(with_san(racks(2), disk=100))
    schema, placement = dc.client.read("/openapi.json"), dc.hold(database(), clique(1, name="other"))
    assert dc.place(clique(1, requires={"gpu": True}))["status"] == "infeasible"
    assert dc.fail(servers=["r0s0"])["status"] == "infeasible"
    for path, methods in schema["paths"].items():
        if "get" in methods and "/v1/" in path:
            filters = {p["name"]: dc.name for p in methods["get"].get("parameters", []) if p["name"] == "topology"}
            response = dc.client.get(path.format(name=dc.name, id=placement["id"], format="csv"), params=filters)
            assert_as_declared(schema, methods["get"], response)


def test_swagger_ui_needs_no_internet(client):
    page = client.get("/docs").text
    assert "http://" not in page
    assert "https://" not in page
    assert client.get("/docs/static/swagger-ui-bundle.js").status_code == 200


def _stock(rig):
    """By collection, something that exists."""
    rig.client.put("/v1/topologies/dc1", json=examples.TOPOLOGY)
    rig.client.put("/v1/applications/shop", json=examples.APPLICATION)
    job = rig.client.run("/v1/placements", examples.PLACE)
    return {"jobs": job["id"], "placements": job["placements"][0]["id"], "topologies": "dc1"}


def test_generated_requests_never_meet_a_server_error(all_rigs):
    stocks = {rig.url: _stock(rig) for rig in all_rigs}
    schema = schemathesis.openapi.from_dict(all_rigs[0].client.read("/openapi.json"))
    operations = [result.ok() for result in schema.include(path_regex="^/v1/").get_all_operations()]
    for operation in sorted(operations, key=lambda operation: operation.method == "delete"):

        @settings(max_examples=EXAMPLES, phases=[Phase.generate])
        @given(case=operation.as_strategy() | operation.as_strategy(generation_mode=GenerationMode.NEGATIVE))
        def send(case):
            for url, stock in stocks.items():
                existing = stock.get(case.path.split("/")[2])
                if existing and case.path_parameters:  # or nearly every answer would be a 404
                    case.path_parameters = dict.fromkeys(case.path_parameters, existing)
                assert case.call(base_url=url).status_code < 500, case.as_curl_command()

        send()


def test_every_field_and_parameter_is_described(client):
    schema = client.read("/openapi.json")
    models = schema["components"]["schemas"].items()
    parts = {(name, field): part for name, model in models for field, part in model.get("properties", {}).items()}
    operations = operations_in_swagger_order(schema)
    parts |= {(path, each["name"]): each for path, _, o in operations for each in o.get("parameters", [])}
    assert [key for key, part in parts.items() if not part.get("description")] == []


def test_a_placement_s_applications_can_be_sent_back_as_they_are(site):
    dc = site(with_san(racks(2), disk=100))
    placement, schemas = dc.hold(database()), dc.client.read("/openapi.json")["components"]["schemas"]
    assert schemas["Placement"]["properties"]["applications"]["items"]["$ref"].endswith("/Application")
    job = dc.change(placement, applications=placement["applications"], traffic=placement["traffic"])
    assert (job["status"], job["moves"]) == ("succeeded", [])
