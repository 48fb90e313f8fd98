"""The application document, and the workload: the applications of one placement."""

from collections.abc import Iterator
from typing import Annotated, Literal

from pydantic import Field

from app import limits
from app.errors import Fault, pointer
from app.schemas.document import Document, dangling, duplicates, excess
from app.schemas.fields import Count, Name, UrlName, ValueSet
from app.schemas.quantities import FlowMbps, NeededAmount

RuleName = Literal["spread", "servers", "avoid_servers", "max_hops"]


class Spread(Document):
    by: Name = Field(description="A server attribute, or `server`, or `switch`.")
    max: Annotated[Count, Field(ge=1)]


class Component(Document):
    name: Name
    replicas: Count = 1
    requires: dict[Name, ValueSet] = Field(default_factory=dict)
    resources: dict[Name, NeededAmount] = Field(
        default_factory=dict, description="Without resources, each instance takes a whole server."
    )
    spread: list[Spread] = Field(default_factory=list, max_length=16)
    servers: list[Name] | None = Field(None, min_length=1, description="Run only on these servers.")
    avoid_servers: list[Name] = Field(default_factory=list)


class Traffic(Document):
    """`mbps` flows from each instance of `from` to each instance of `to`."""

    source: Name = Field(alias="from")
    to: Name
    mbps: FlowMbps
    max_hops: Annotated[Count, Field(le=limits.HOPS)] | None = None


class CrossTraffic(Traffic):
    from_application: Name
    to_application: Name


class File(Document):
    name: Name
    device: Name | None = Field(None, description="Chosen by the solver when left out.")
    size_gb: NeededAmount = 0


class Io(Document):
    component: Name
    file: Name
    read_mbps: FlowMbps = 0
    write_mbps: FlowMbps = 0


class Application(Document):
    name: UrlName
    components: list[Component] = Field(min_length=1, max_length=limits.INSTANCES)
    traffic: list[Traffic] = Field(default_factory=list, max_length=limits.TRAFFIC_PAIRS)
    files: list[File] = Field(default_factory=list, max_length=limits.FILES)
    io: list[Io] = Field(default_factory=list, max_length=limits.TRAFFIC_PAIRS)

    def excesses(self) -> Iterator[Fault]:
        return Workload(applications=[self]).excesses("/components", "/traffic")

    def faults(self) -> Iterator[Fault]:
        yield from duplicates((("components", i, "name"), c.name) for i, c in enumerate(self.components))
        yield from duplicates((("files", i, "name"), file.name) for i, file in enumerate(self.files))
        components = {component.name for component in self.components}
        files = {file.name for file in self.files}
        for index, flow in enumerate(self.traffic):
            yield from dangling(("traffic", index, "from"), flow.source, components, "component")
            yield from dangling(("traffic", index, "to"), flow.to, components, "component")
        for index, io in enumerate(self.io):
            yield from dangling(("io", index, "component"), io.component, components, "component")
            yield from dangling(("io", index, "file"), io.file, files, "file")


ComponentKey = tuple[str, str]  # application, component


class Workload(Document):
    """What one placement runs: its own copy of its applications, and the traffic between them."""

    applications: list[Application]
    traffic: list[CrossTraffic] = Field(default_factory=list)

    def components(self) -> dict[ComponentKey, Component]:
        return {(app.name, c.name): c for app in self.applications for c in app.components}

    def component(self, application: str | None, name: str | None) -> Component | None:
        found = (
            c for app in self.applications if app.name == application for c in app.components if c.name == name
        )
        return next(found, None)

    def flows(self) -> Iterator[tuple[ComponentKey, ComponentKey, Traffic]]:
        for app in self.applications:
            for flow in app.traffic:
                yield (app.name, flow.source), (app.name, flow.to), flow
        for cross in self.traffic:
            yield (cross.from_application, cross.source), (cross.to_application, cross.to), cross

    def excesses(self, size_at: str = "/applications", traffic_at: str = "/applications") -> Iterator[Fault]:
        """Counted from the replicas, so that nothing is expanded before it is refused."""
        components = self.components()
        replicas = {key: component.replicas for key, component in components.items()}
        streams = [
            (replicas.get(source, 0) * (replicas.get(target, 0) - (source == target)), flow.mbps)
            for source, target, flow in self.flows()
        ] + [
            (replicas.get((app.name, io.component), 0), io.read_mbps + io.write_mbps)
            for app in self.applications
            for io in app.io
        ]
        resources = {name for component in components.values() for name in component.resources}
        yield from excess(size_at, sum(replicas.values()), limits.INSTANCES, "instances")
        yield from excess(size_at, sum(len(app.files) for app in self.applications), limits.FILES, "files")
        yield from excess(size_at, len(resources), limits.RESOURCE_NAMES, "resource names")
        yield from excess(traffic_at, sum(n for n, _ in streams), limits.TRAFFIC_PAIRS, "expanded traffic pairs")
        yield from excess(traffic_at, sum(n * mbps for n, mbps in streams), limits.TOTAL_MBPS, "Mbit/s in all")

    def faults(self) -> Iterator[Fault]:
        yield from duplicates((("applications", i), app.name) for i, app in enumerate(self.applications))
        for index, app in enumerate(self.applications):
            yield from (Fault(pointer("applications", index) + at, detail) for at, detail in app.faults())
        names = {app.name: {component.name for component in app.components} for app in self.applications}
        for index, flow in enumerate(self.traffic):
            ends = (("from", flow.from_application, flow.source), ("to", flow.to_application, flow.to))
            for end, application, component in ends:
                yield from dangling(("traffic", index, f"{end}_application"), application, names, "application")
                if application in names:
                    yield from dangling(("traffic", index, end), component, names[application], "component")
