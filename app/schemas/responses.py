"""The documents that the service answers with."""

from datetime import datetime
from typing import Annotated, Any, Generic, Literal, TypeVar

from pydantic import BaseModel, ConfigDict, Field

from app.schemas.application import Application, CrossTraffic, RuleName
from app.schemas.quantities import AS_GIVEN
from app.schemas.requests import LABELS, NAME, PRIORITY, Formulation, JobKind
from app.schemas.topology import NetworkName, ServerState, State

Item = TypeVar("Item")
Number = Annotated[int | float, AS_GIVEN]
JobStatus = Literal["queued", "running", "succeeded", "infeasible", "timed_out", "partial", "cancelled", "failed"]
CauseKind = Literal["attribute", "server_count", "resource", "link", "storage", "rule", "moves"]
StageState = Literal["pending", "confirmed", "aborted", "released", "superseded"]
Rule = RuleName


class Response(BaseModel):
    model_config = ConfigDict(serialize_by_alias=True, validate_by_name=True)


def _optional(description: str | None = None, alias: str | None = None) -> Any:
    """A field that is left out where it does not apply."""
    return Field(None, alias=alias, description=description, exclude_if=lambda value: value is None)


class Page(Response, Generic[Item]):
    items: list[Item] = Field(description="Up to `limit` of them.")
    next: str | None = Field(description="The `cursor` of the next page; null on the last.")


class Stored(Response):
    name: str = Field(description="The document's name.")
    updated_at: datetime = Field(description="When it last changed.")


class StoredTopology(Stored):
    servers: int = Field(description="How many it has.")
    switches: int = Field(description="How many its LAN has.")
    links: int = Field(description="How many its LAN has.")
    warnings: list[str] | None = _optional("After a PUT, what the document revived or undercut.")
    rerouted: list[str] | None = _optional("The ids of the placements that a sync gave new routes.")
    degraded: list[str] | None = _optional("The ids of the placements that a sync left undercut.")


class StoredApplication(Stored):
    components: int = Field(description="How many it has.")
    instances: int = Field(description="The sum of their replicas.")


class Cause(Response):
    kind: CauseKind = Field(description="What is in the way. It says which fields make the remedy.")
    detail: str = Field(description="The same in words.")
    placement: str | None = _optional("The id of the placement that it holds for.")
    application: str | None = _optional("The application's name.")
    component: str | None = _optional("The component's name.")
    components: list[str] | None = _optional("The components that compete for too few servers.")
    attribute: str | None = _optional("The attribute that is required, or that a spread is by.")
    nearest: Any = _optional("The nearest value on offer.")
    server: str | None = _optional("The server that is short of a resource, or that more are needed like.")
    resource: str | None = _optional("The resource that is short.")
    device: str | None = _optional("The device that is short of space.")
    network: NetworkName | None = _optional("Which network the link is on.")
    source: str | None = _optional("The tail of the link, or the component that sends.", alias="from")
    to: str | None = _optional("The head of the link, or the component that receives.")
    to_application: str | None = _optional("The application of the component that receives.")
    rule: Rule | None = _optional("The rule that cannot be met.")
    add: list[str] | None = _optional("For a rule that is met by adding to the component's field: what to add.")
    short_by: Number | None = _optional(
        "How much is missing: servers, Mbit/s, GB, moves or an amount of the resource."
    )
    max_moves: int | None = _optional("The budget that would make it fit.")


class Explanation(Response):
    summary: str = Field(description="One sentence.")
    causes: list[Cause] = Field(description="What is in the way, each with its remedy.")
    verified: bool = Field(False, description="Whether the request was solved with every cause remedied.")
    partial_moves: int | None = _optional("How many stranded instances a failover with `partial` would move.")


class Instance(Response):
    application: str = Field(description="The application's name.")
    component: str = Field(description="The component's name.")
    replica: int = Field(description="The replica's number, from 0.")


class Assignment(Instance):
    server: str = Field(description="The server's name.")


class StoredFile(Response):
    application: str = Field(description="The application's name.")
    name: str = Field(description="The file's name.")
    device: str = Field(description="The device that it lies on.")


class Arc(Response):
    network: NetworkName = Field(description="Which network the link is on.")
    source: str = Field(alias="from", description="The node that it leaves.")
    to: str = Field(description="The node that it enters.")


class LinkLoad(Arc):
    mbps: Number = Field(description="What the placement holds.")
    remaining_mbps: Number = Field(description="What all placements leave.")


class Cost(Response):
    hop_mbps: Number = Field(description="The sum of all LAN loads: the objective.")
    inter_switch_mbps: Number = Field(description="The part of it between switches.")
    mean_hops: float = Field(description="The cost over the traffic.")
    lower_bound: Number = Field(description="A proved bound on `hop_mbps` for the request as it was asked.")
    optimal: bool = Field(description="Whether the bound equals the cost.")


class Placement(Response):
    id: str | None = Field(description="Null for a new one in a dry run.")
    name: str | None = Field(None, description=NAME)
    labels: dict[str, str] = Field(default_factory=dict, description=LABELS)
    topology: str = Field(description="The topology's name.")
    status: Literal["active", "degraded"] = Field(
        description="`degraded` while something that it needs is down or missing."
    )
    priority: int = Field(0, description=PRIORITY)
    assignments: list[Assignment] = Field(
        description="Where each instance runs; while moves are pending, where it is to run."
    )
    stranded: list[Instance] = Field(
        default_factory=list,
        description="The instances on a server that is down, cut off, being drained or unfit.",
    )
    files: list[StoredFile] = Field(description="Where each file lies.")
    link_loads: list[LinkLoad] = Field(description="One for each direction of a link that it holds bandwidth on.")
    cost: Cost = Field(description="What its traffic costs, and how good that is.")
    applications: list[Application] = Field(description="The placement's own copy of its applications.")
    traffic: list[CrossTraffic] = Field(description="The traffic between its applications.")
    explanation: Explanation | None = Field(None, description="Why the last repair or drain did not finish.")
    pending: str | None = Field(None, description="The id of the staged job that awaits a confirm or an abort.")
    leaving: list[Assignment] = Field(
        default_factory=list, description="While moves are pending, the old places that are still held."
    )
    created_at: datetime | None = Field(None, description="Null for a new placement in a dry run.")
    updated_at: datetime | None = Field(
        None, description="When a job, a sync or a change of status last changed it."
    )


class PlacedInstance(Instance):
    placement: str | None = Field(description="The placement's id; null for a new one in a dry run.")


class Move(PlacedInstance):
    source: str | None = Field(alias="from", description="The server that it leaves; null if it is new.")
    to: str | None = Field(description="The server that it goes to; null if it is removed.")
    swap: bool = Field(
        False, description="It has room, or keeps the rules, only once later moves are made: see `stop`."
    )
    stop: list[PlacedInstance] | None = _optional("For a swap, the instances to stop first. Each moves later.")


class SolverReport(Response):
    formulation: Formulation = Field(description="As requested.")
    backend: Literal["scip", "cp_sat"] = Field(description="The solver for linear models.")
    settled_by: str = Field(
        description="What last improved the answer or the bound: checks, search or the backend."
    )
    seconds: float = Field(description="Spent preparing and solving.")


class Progress(Response):
    hop_mbps: Number | None = Field(description="The cost of the best answer so far.")
    lower_bound: Number = Field(description="The best proved bound so far.")


class Job(Response):
    id: str = Field(description="Ids sort by time.")
    kind: JobKind = Field(description="Which request it solves.")
    status: JobStatus = Field(description="It has ended unless this is `queued` or `running`.")
    topology: str = Field(description="The topology's name.")
    dry_run: bool = Field(description="Whether it changes nothing.")
    staged: bool = Field(False, description="Whether its moves are held until they are confirmed or aborted.")
    applies: str | None = Field(None, description="The id of the dry run whose plan it reserves.")
    placements: list[Placement] = Field(
        default_factory=list, description="Those that it made or changed, or could not repair."
    )
    moves: list[Move] = Field(default_factory=list, description="What to do, in an order that can be carried out.")
    explanation: Explanation | None = Field(None, description="Why it did not wholly succeed.")
    solver: SolverReport | None = Field(None, description="How it was solved.")
    progress: Progress | None = Field(None, description="The best cost and bound.")
    error: str | None = Field(None, description="Why the job failed or was cancelled.")
    created_at: datetime = Field(description="When it was accepted.")
    started_at: datetime | None = Field(description="When its latest attempt began.")
    finished_at: datetime | None = Field(description="When it ended.")


class StagedPlacement(Response):
    id: str = Field(description="The placement's id.")
    state: StageState = Field(description="`superseded` if a staged failover has taken its moves over.")


class Settlement(Response):
    job: str = Field(description="The staged job's id.")
    placements: list[StagedPlacement] = Field(description="Where each of the job's placements stands now.")


class SkippedAlert(Response):
    server: str | None = Field(description="The server that it names, if any.")
    reason: str = Field(description="Why nothing was done.")


class AlertOutcome(Response):
    down: list[str] = Field(description="The servers that these alerts took down.")
    restored: list[str] = Field(description="Those that they brought back.")
    skipped: list[SkippedAlert] = Field(
        description="Alerts about unknown servers, or those that an operator took down."
    )
    job: str | None = Field(description="The id of the failover, if one was started.")


class Event(Response):
    id: int = Field(description="Rises by one from event to event, in the order of the commits.")
    at: datetime = Field(description="When it was written.")
    kind: str = Field(description="Such as `job.ended` or `placement.degraded`. Skip those that you do not know.")
    topology: str = Field(description="The topology's name.")
    actor: str | None = Field(description="The name or the digest of the token behind it; null without tokens.")
    job: str | None = _optional("The id of the job that it is about, or that caused it.")
    placement: str | None = _optional("The placement's id.")
    detail: dict[str, Any] = Field(
        description="Depends on the kind: a status, a name, or the states that were set."
    )


class Events(Response):
    items: list[Event] = Field(description="The oldest first.")
    next: str = Field(description="The cursor to send as `after`, even when there are no items.")


class Path(Response):
    nodes: list[str] = Field(description="From the source to the sink.")
    mbps: Number = Field(description="The part of the flow that takes it.")


class FlowEnd(Response):
    application: str = Field(description="The application's name.")
    node: str = Field(description="The server or the device.")
    component: str | None = _optional("The component's name.")
    replica: int | None = _optional("The replica's number, from 0.")
    file: str | None = _optional("The file's name.")


class Flow(Response):
    network: NetworkName = Field(description="The network that carries it.")
    source: FlowEnd = Field(alias="from", description="The instance or the file that sends.")
    to: FlowEnd = Field(description="The one that receives.")
    mbps: Number = Field(description="Over all its paths.")
    paths: list[Path] = Field(description="Empty for traffic within one server.")


class ServerCounts(Response):
    total: int = Field(description="The sum of the others.")
    free: int = Field(description="Up and empty.")
    used: int = Field(description="Up, with an instance or more.")
    unavailable: int = Field(description="Down, in maintenance or cut off from the LAN, whatever they hold.")


class Capacity(Response):
    servers: ServerCounts = Field(description="How many are in each use.")
    reserved_mbps: dict[NetworkName, Number] = Field(
        description="By network, the sum over all links and both directions."
    )


class ServerCapacity(Response):
    name: str = Field(description="The server's name.")
    state: ServerState = Field(description="As it was last set.")
    used: bool = Field(description="Whether it has an instance.")
    whole: bool = Field(description="Whether one instance holds the whole server.")
    resources: dict[str, Number] = Field(description="What it offers.")
    remaining: dict[str, Number] = Field(description="What is left of that.")


class LinkCapacity(Arc):
    state: State = Field(description="`down` if it or one of its switches is.")
    mbps: Number = Field(description="Its capacity in this direction.")
    reserved_mbps: Number = Field(description="By all placements.")
    remaining_mbps: Number = Field(description="What is left.")
    utilisation: float = Field(description="The reserved share, from 0 to 1.")


class DeviceCapacity(Response):
    name: str = Field(description="The device's name.")
    capacity_gb: Number | None = Field(description="Null if it is unlimited.")
    reserved_gb: Number = Field(description="By all files.")
    remaining_gb: Number | None = Field(description="Null if it is unlimited.")


class PlacementHeadroom(Response):
    factor: float | None = Field(description="By how much its traffic can be multiplied; null if it uses no link.")
    link: LinkLoad | None = Field(description="The link that fills first.")


class TopologyHeadroom(Response):
    links: list[LinkCapacity] = Field(description="The most loaded first.")


class Audit(Response):
    consistent: bool = Field(description="Whether the ledger is what the placements add up to.")
    faults: list[str] = Field(description="Where it is not.")


class Health(Response):
    status: Literal["ok"] = Field("ok", description="Always `ok`; trouble is a 503.")


class InputFault(Response):
    pointer: str = Field(description="A JSON pointer into the body; empty for a parameter.")
    detail: str = Field(description="What is wrong there.")


class ProblemDocument(Response):
    """RFC 9457."""

    type: str = Field(description="A URN that ends in the code.")
    title: str = Field(description="The code in words.")
    status: int = Field(description="The HTTP status.")
    code: str = Field(description="Stable, for programs to test.")
    detail: str = Field(description="What went wrong this time.")
    errors: list[InputFault] | None = _optional("Each fault of an invalid input.")
    placements: list[str] | None = _optional("The placements in the way.")
