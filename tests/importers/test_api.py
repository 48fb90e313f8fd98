import json

from tests.importers.helpers import fixtures, names

SLURM = fixtures("topology.conf", "slurm.conf")


def upload(files):
    return [("files", (name, text.encode())) for name, text in files.items()]


def test_an_upload_answers_a_document_that_can_be_stored(client):
    answer = client.post("/v1/imports/slurm?mbps=25G&name=uploaded", files=upload(SLURM))
    assert answer.status_code == 200
    assert len(answer.json()["servers"]) == 6
    assert "LinkSpeed has no unit, so it was ignored" in json.loads(answer.headers["Rackfit-Warnings"])
    assert client.get("/v1/topologies/uploaded").status_code == 404
    assert client.post("/v1/topologies", content=answer.content).status_code == 201


def test_a_raw_body_is_stored_on_request(client):
    request = {
        "params": {"name": "shop é", "store": "true"},
        "content": fixtures("matrix.csv")["matrix.csv"],
        "headers": {"Content-Type": "application/x-www-form-urlencoded"},  # what curl --data-binary sends
    }
    answer = client.post("/v1/imports/csv", **request)
    assert answer.status_code == 201
    assert answer.headers["Location"] == "/v1/applications/shop%20%C3%A9"
    assert names(client.get(answer.headers["Location"]).json()["components"]) == ["web", "cache", "db"]
    assert client.post("/v1/imports/csv", **request).status_code == 409


def test_many_warnings_in_any_script_fit_the_header(client):
    columns = ",".join(f"備考{number}" for number in range(90))
    answer = client.post("/v1/imports/csv", content=f"from,to,mbps,{columns}\na,b,1")
    header = answer.headers["Rackfit-Warnings"]
    assert len(header) <= 3000
    assert "'備考0' was ignored" in json.loads(header)[1]
    assert json.loads(header)[-1].endswith("more; rackfit import prints them all")


def test_bad_uploads_are_problems(client):
    answer = client.post("/v1/imports/slurm", files=upload(SLURM))
    assert answer.status_code == 422
    assert answer.json()["detail"].startswith("topology.conf, line 2: ")
    answer = client.post("/v1/imports/slurm", files=upload(SLURM), data={"mbps": "1"})
    assert "options go in the query string" in answer.json()["detail"]
    answer = client.post("/v1/imports/csv", content=b"x", headers={"Content-Type": "multipart/form-data"})
    assert answer.status_code == 400


def test_the_schema_asks_for_a_file_picker(client):
    content = client.get("/openapi.json").json()["paths"]["/v1/imports/{format}"]["post"]["requestBody"]["content"]
    assert content["multipart/form-data"]["schema"]["properties"]["files"]["items"]["format"] == "binary"
