"""interfaces/*.xml is the source of truth, so the running daemon must serve exactly what it says."""
from xml.etree import ElementTree

from harness import MANAGER

# The daemon calls this one, and hosts serve it.
SERVED_BY_HOSTS = {"org.activityd.Host1", "org.activityd.Program1"}


def members(interface):
    """All that a caller can depend on, in a form that pytest compares readably."""
    described = {}
    for member in interface:
        if member.tag == "property":
            detail = member.get("type"), member.get("access")
        else:
            default = "in" if member.tag == "method" else "out"
            detail = [(argument.get("name"), argument.get("type"), argument.get("direction", default))
                      for argument in member.iter("arg")]
        if member.tag != "annotation":
            described[f"{member.tag} {member.get('name')}"] = detail
    return described


def own_interfaces(node):
    return {interface.get("name"): members(interface) for interface in node.iter("interface")
            if not interface.get("name").startswith("org.freedesktop.DBus.")}


def served(link, destination, path="/"):
    """Yields the name and members of each interface at and below path."""
    node = ElementTree.fromstring(
        link.call_raw(destination, path, "org.freedesktop.DBus.Introspectable", "Introspect"))
    yield from own_interfaces(node).items()
    for child in node.findall("node"):
        yield from served(link, destination, f"{path.rstrip('/')}/{child.get('name')}")


def test_the_daemon_serves_what_the_xml_says(world):
    service = world.scripted("Running")
    world.daemon.start()
    # Objects for services and processes exist only while those do.
    world.admin.bind(service).next("ServiceConnected")

    declared = {}
    for file in (world.tree.source / "interfaces").glob("*.xml"):
        declared.update(own_interfaces(ElementTree.parse(file)))
    on_bus = list(served(world.admin, MANAGER))
    on_socket = list(served(world.private_link(), None))

    assert {name for name, _ in on_socket} == {"org.activityd.HostManager1"}
    assert {name for name, _ in on_bus} == set(declared) - SERVED_BY_HOSTS - {"org.activityd.HostManager1"}
    for name, interface in on_bus + on_socket:
        assert interface == declared[name], name


def test_every_xml_file_is_installed(tree):
    for file in (tree.source / "interfaces").glob("*.xml"):
        assert (tree.datadir / "dbus-1/interfaces" / file.name).read_text() == file.read_text()
