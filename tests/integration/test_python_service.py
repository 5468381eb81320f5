"""Services in Python, seen by clients that share no code with them."""
import json
import pwd

import pytest
from gi.repository import Gio

from harness import IS_ROOT, NO_INTENT, OTHER_USERS, REDELIVERY, Process, Variant, needs_root, refused, wait
from harness.events import dispatch
from harness.gauge import Gauge
from runtime_support import need_python, python_package

MAIN = "org.example.py/Main"
TEST = "org.example.Test1"
PROPERTIES = "org.freedesktop.DBus.Properties"


def serve(world, source, **keys):
    notes = python_package(world, source, **keys)
    world.daemon.start()
    return notes


class Bound:
    def __init__(self, client, target=MAIN, intent=None, **options):
        self.client = client
        self.connection = client.bind(target, intent, **options)
        self.endpoint = self.connection.next("ServiceConnected")

    def call(self, member, signature="", *values, interface=TEST):
        return self.client.call_raw(self.endpoint.bus_name, self.endpoint.path, interface, member,
                                    Variant(f"({signature})", values))

    def listen(self):
        heard = []
        self.client.gio.signal_subscribe(self.endpoint.bus_name, None, None, None, None, 0,
                                         lambda *signal: heard.append((signal[4], signal[5].unpack())))
        return heard


@pytest.mark.parametrize("style", ["plain", "async"])
def test_the_lifecycle(world, style):
    source = """
        class Application(activity.Application):
            DEF on_create(self): PAUSE; note("application")
        class Main(Service, interface="org.example.Test1"):
            def __init__(self): note("init", self.component, type(self.application).__module__)
            DEF on_create(self): PAUSE; note("create")
            DEF on_start_command(self, intent, start):
                PAUSE; note("start", intent.action, intent.extras, start.id, start.caller_uid == os.getuid())
            DEF on_bind(self, intent): PAUSE; note("bind", intent.data, intent.categories); return self
            DEF on_unbind(self, intent): PAUSE; note("unbind", intent.data); return True
            DEF on_rebind(self, intent): PAUSE; note("rebind", intent.data)
            DEF on_destroy(self): PAUSE; note("destroy")
            @method
            def ping(self) -> None: pass
    """.replace("DEF", "async def" if style == "async" else "def")
    notes = serve(world, source.replace("PAUSE", "await asyncio.sleep(0.01)" if style == "async" else "pass"))
    world.admin.start(MAIN, {"action": "go", "extras": {"n": 1}})
    notes.wait(4)
    for count in (6, 8):
        Bound(world.admin, intent={"data": "a:b", "categories": ["c"]}).connection.unbind()
        notes.wait(count)
    world.admin.stop(MAIN)
    notes.wait(9)
    Bound(world.admin)
    assert notes.lines == [
        "application", f"init {MAIN} service", "create", f"start go {{'n': 1}} 1 {not IS_ROOT}",
        "bind a:b ['c']", "unbind a:b", "rebind a:b", "unbind a:b", "destroy",
        f"init {MAIN} service", "create", "bind None []"]


def test_start_modes_and_stop_self(world):
    notes = serve(world, """
        class Main(Service):
            async def on_start_command(self, intent, start):
                note(os.getpid(), intent.action, start.id, int(start.flags), start.caller_uid is None)
                if intent.action == "stop":
                    note(await self.stop_self(start.id - 1), await self.stop_self(start.id))
                return StartMode.REDELIVER_INTENT if intent.action == "keep" else None
            def on_destroy(self): note("destroy", self.stop_self().result())
    """)

    def kill_once_answered(count):
        # A bind is answered after the callbacks before it, so the start must have begun.
        notes.wait(count)
        connection = world.admin.bind(MAIN, {"action": str(count)}, flags=0)
        connection.next("NullBinding")
        connection.unbind()
        Process(int(notes.wait(count)[-1].split()[0])).kill()
        return notes.wait(count + 1)[count].split()[1:]

    world.admin.start(MAIN, {"action": "plain"})
    assert kill_once_answered(1) == ["None", "2", str(NO_INTENT), "True"]
    world.admin.start(MAIN, {"action": "keep"})
    assert kill_once_answered(3) == ["keep", "3", str(REDELIVERY), "False"]
    world.admin.start(MAIN, {"action": "stop"})
    assert notes.wait(7)[5:] == ["False True", "destroy False"]


@pytest.mark.parametrize("preload", [[], ["service"]])
@pytest.mark.parametrize("source, expected", [
    ("import not_installed", ["No module named 'not_installed'", 'service.py", line 7']),
    ("def broken(:", ["SyntaxError", 'service.py", line 7']),
    ("class Main(Service):\n  async def on_create(self): 1 / 0", ["ZeroDivisionError", "8, in on_create"]),
    ("class Main(Service):\n  def on_bind(self, intent): return 5", ["on_bind returned a"]),
    ("class Other(Service): pass", ["no subclass of activity.Service named Main"]),
    ("class Main(Service):\n  @method\n  def f(self) -> None: pass", ["Main.f needs a valid"]),
    ("class Main(Service):\n  @method\n  def f(self, x) -> None: pass", ["f(), x: it has no annotation"]),
    ("raise ValueError('\\0\\udc80\\uffff' + 'é' * 9000 + 'the end')", ["Error: \ufffd\ufffd", "the end"]),
], ids=["import", "syntax", "create", "bind", "class", "interface", "annotation", "text"])
def test_a_failure_reaches_the_client_in_words(world, preload, source, expected):
    serve(world, source, preload=preload)
    reason = world.admin.bind(MAIN).next("BindingDied").reason
    assert [words for words in expected if words not in reason] == [], reason


def test_types_come_from_annotations_or_are_given(world):
    serve(world, """
        class Main(Service, interface="org.example.Test1"):
            @method
            def all_types(self, flag: bool, n: int, small: Int16, big: "UInt64", real: float, data: bytes,
                          path: ObjectPath, table: dict[str, list[tuple[Byte, str]]], anything: typing.Any,
                          typed: Variant) -> tuple[str, Variant]:
                return repr((flag, n, small, big, real, data, path, table, anything, typed)), typed
            @method(name="Given", signature="au", returns="(qs)")
            def whatever(self, numbers): return sum(numbers), "sum"
            @method
            def guess(self) -> dict[str, object]:
                return {"n": 1, "list": [1.5], "mixed": [1, "a"], "empty": [], "pair": (True, b"x")}
    """)
    bound = Bound(world.admin)
    values = (True, -2**63, -5, 2**64 - 1, 0.5, b"\0\1", "/p", {"k": [(255, "é")]})
    text, _ = bound.call("AllTypes", "bxntdayoa{sa(ys)}vv", *values, Variant("ai", [1]), Variant("q", 7))
    assert text == repr((*values, [1]))[:-1] + ", Variant(signature='q', value=7))"
    assert bound.call("Given", "au", [1, 2]) == (3, "sum")
    reply = world.admin.gio.call_sync(bound.endpoint.bus_name, bound.endpoint.path, TEST, "Guess", None,
                                      None, 0, -1)
    assert reply.print_(True) == ("({'n': <int64 1>, 'list': <[1.5]>, 'mixed': <[<int64 1>, <'a'>]>, "
                                  "'empty': <@as []>, 'pair': <(true, [byte 0x78])>},)")

    xml = bound.call("Introspect", interface="org.freedesktop.DBus.Introspectable")
    node = Gio.DBusNodeInfo.new_for_xml(xml)
    method = node.lookup_interface(TEST).lookup_method("AllTypes")
    assert [argument.name for argument in method.in_args][:2] == ["flag", "n"]
    assert [argument.signature for argument in method.out_args] == ["s", "v"]


def test_exceptions_become_errors_and_the_host_lives(world):
    serve(world, """
        class Main(Service, interface="org.example.Test1"):
            @method
            async def fail(self, how: str) -> Byte:
                if how == "named": raise Error("org.example.Error.Busy", "try later")
                if how == "cancelled": raise asyncio.CancelledError
                return {"fine": 1, "range": 256, "type": "one"}[how]
            @property
            @getter
            def broken(self) -> int: raise Error("org.example.Error.Unknown", "not yet")
    """)
    bound = Bound(world.admin)
    for how, name, text in (("named", "org.example.Error.Busy", "^try later$"),
                            ("range", "OverflowError", "256"),
                            ("other", "org.activityd.Python.Error.KeyError", "^'other'$"),
                            ("type", "TypeError", "str"), ("cancelled", "CancelledError", "")):
        with refused(name, text):
            bound.call("Fail", "s", how)
    with refused("org.example.Error.Unknown", "not yet"):
        bound.call("Get", "ss", TEST, "Broken", interface=PROPERTIES)
    assert bound.call("Fail", "s", "fine") == 1
    world.daemon.wait_log("KeyError: 'other'")


def test_properties_and_signals_reach_bound_clients_only(world):
    serve(world, """
        class Player(Object, interface="org.example.Test1"):
            level = 1
            @property
            @getter
            def volume(self) -> UInt32: return self.level
            @volume.setter
            def volume(self, value): self.level = min(value, 11)
            @property
            @getter(name="Model", signature="s")
            def what(self): return "amp"
            @signal
            def played(self, title: str, times: Int32 = 1) -> None: pass
        class Louder(Player):
            @method
            def play(self) -> None:
                self.played(title="song")
                self.volume += 1
        class Main(Service):
            def on_bind(self, intent): return Louder()
    """)
    bound, unrelated = Bound(world.client()), Bound(world.client(), intent={"action": "other"})
    heard, overheard = bound.listen(), unrelated.listen()
    bound.call("Play")
    bound.call("Set", "ssv", TEST, "Volume", Variant("u", 50), interface=PROPERTIES)
    assert bound.call("GetAll", "s", TEST, interface=PROPERTIES) == {"Volume": 11, "Model": "amp"}
    with refused("PropertyReadOnly"):
        bound.call("Set", "ssv", TEST, "Model", Variant("s", ""), interface=PROPERTIES)
    assert unrelated.call("Get", "ss", TEST, "Volume", interface=PROPERTIES) == 1
    dispatch()
    assert heard == [("Played", ("song", 1)), ("PropertiesChanged", (TEST, {"Volume": 2}, [])),
                     ("PropertiesChanged", (TEST, {"Volume": 11}, []))]
    assert overheard == []


def test_callers_are_known_and_strangers_refused(world):
    notes = serve(world, """
        class Main(Service, interface="org.example.Test1"):
            def on_client_attached(self, client):
                note("attached", client.name, client.uid, client.intent.action)
            async def on_client_detached(self, client): note("detached", client.name, client.uid)
            @method
            async def who(self) -> UInt32:
                await asyncio.sleep(0)
                return caller_uid()
    """)
    world.admin.start(MAIN)
    client, uid = world.client(OTHER_USERS[0]), pwd.getpwnam(OTHER_USERS[0]).pw_uid
    bound = Bound(client, intent={"action": "a"})
    assert bound.call("Who") == uid
    assert client.open_channel(bound.connection).call_raw(None, bound.endpoint.path, TEST, "Who") == uid
    with refused("AccessDenied"):
        world.client(OTHER_USERS[1]).call_raw(bound.endpoint.bus_name, bound.endpoint.path, TEST, "Who")
    bound.connection.unbind()
    assert notes.wait(2) == [f"attached {client.unique_name} {uid} a", f"detached {client.unique_name} {uid}"]


def test_a_plain_method_that_meets_a_cancelled_task_is_answered(world):
    serve(world, """
        class Main(Service, interface="org.example.Test1"):
            @method
            def result(self) -> None:
                work = asyncio.Future()
                work.cancel()
                work.result()
    """)
    with refused("CancelledError"):
        Bound(world.client()).call("Result")


@pytest.mark.parametrize("order", ["BIG_ENDIAN", "LITTLE_ENDIAN"])
def test_bytes_arrive_in_either_byte_order(world, order):
    serve(world, """
        class Main(Service, interface="org.example.Test1"):
            @method
            def show(self, data: list[bytes]) -> str: return repr(data)
    """)
    bound = Bound(world.client())
    call = Gio.DBusMessage.new_method_call(bound.endpoint.bus_name, bound.endpoint.path, TEST, "Show")
    call.set_body(Variant("(aay)", ([b"abc", b""],)))
    call.set_byte_order(getattr(Gio.DBusMessageByteOrder, order))
    reply, _ = bound.client.gio.send_message_with_reply_sync(call, 0, -1)
    assert reply.get_body().unpack() == ("[b'abc', b'']",)


def test_clients_can_be_kept_in_a_set(world):
    notes = serve(world, """
        class Main(Service, interface="org.example.Test1"):
            clients = set()
            def on_client_attached(self, client): self.clients.add(client); note(len(self.clients))
            def on_client_detached(self, client): self.clients.remove(client); note(len(self.clients))
            @method
            def nothing(self) -> None: pass
    """)
    first = Bound(world.client(), intent={"extras": {"list": ["a"]}})
    Bound(world.client())
    first.connection.unbind()
    assert notes.wait(3) == ["1", "2", "1"]


def test_the_members_of_a_mixin_get_the_interface_of_each_class(world):
    serve(world, """
        class Common:
            @method
            def ring(self) -> None: self.rang()
            @signal
            def rang(self) -> None: pass
        class Other(Common, Service, interface="org.example.Other1"): pass
        class Base(Common, Service, interface="org.example.Test1"): pass
        class Main(Base, interface="org.example.Derived1"): pass
    """)
    bound, heard = Bound(world.client()), []
    bound.client.gio.signal_subscribe(None, None, "Rang", None, None, 0,
                                      lambda *signal: heard.append(signal[3]))
    bound.call("Ring")
    assert wait(lambda: heard) == [TEST]


def test_destroy_cancels_tasks_and_frees_the_service(world):
    notes = serve(world, """
        import gc, weakref
        earlier = []
        class Main(Service, interface="org.example.Test1"):
            def on_create(self):
                gc.collect()
                note("create", [ref() for ref in earlier])
                earlier.append(weakref.ref(self))
                self.create_task(self.work())
            async def work(self):
                try:
                    await asyncio.Event().wait()
                finally:
                    await asyncio.sleep(0.01)
                    note("cleaned up")
            @method
            async def hang(self) -> None:
                self.stop_self()
                await asyncio.Event().wait()
    """)
    world.admin.start(MAIN)
    with refused("Disconnected", "destroyed"):
        Bound(world.admin, flags=0).call("Hang")
    world.admin.start(MAIN)
    assert notes.wait(3) == ["create []", "cleaned up", "create [None]"]


def test_sys_exit_ends_the_host_with_its_status(world):
    world.excuse_leaks("libpython3")  # CPython keeps its memory to the end
    serve(world, """
        class Main(Service, interface="org.example.Test1"):
            @method
            def leave(self) -> None: sys.exit(9)
    """)
    bound = Bound(world.admin)
    with refused("NoReply"):
        bound.call("Leave")
    assert "status 9" in bound.connection.next("ServiceDisconnected").reason


def test_an_async_callback_runs_once_though_the_daemon_is_killed(world):
    notes = serve(world, f"""
        class Main(Service):
            async def on_create(self):
                note("create")
                while not os.path.exists("{world.scratch}/go"):
                    await asyncio.sleep(0.01)
    """)
    connection = world.admin.bind(MAIN)
    notes.wait(1)
    world.daemon.crash_and_restart()
    (world.scratch / "go").touch()
    connection.next("NullBinding")
    assert notes.lines == ["create"]


@pytest.mark.parametrize("permissions", [["FOREGROUND_SERVICE"], []])
def test_foreground(world, permissions):
    notes = serve(world, """
        class Main(Service):
            async def on_start_command(self, intent, start):
                stop = Action(self.component, Intent("stop", extras={"n": 1}), label="Stop")
                try:
                    await (self.stop_foreground() if intent.action == "stop" else self.start_foreground(
                        Notification("Playing", "A song", progress=0, content=stop, actions=[stop])))
                    note(os.getpid())
                except Error as error:
                    note(error.name)
    """, uses_permissions=permissions)
    world.admin.start(MAIN, foreground=True)
    if not permissions:
        assert notes.wait(1) == ["org.freedesktop.DBus.Error.AccessDenied"]
        return
    host = Process(int(notes.wait(1)[0]))
    wait(lambda: host.importance == 200, "the foreground")
    (handle, shown), = world.admin.call("ListNotifications")
    assert (shown["title"], shown["text"], shown["progress"]) == ("Playing", "A song", 0)
    assert "content" in shown and [action["label"] for action in shown["actions"]] == ["Stop"]
    world.admin.call("TriggerNotification", handle, shown["actions"][0]["key"], {})
    wait(lambda: host.importance == 500, "the background")
    assert world.admin.call("ListNotifications") == []


def test_a_shortage_of_memory_is_told_to_the_service_and_the_application(world):
    gauge = Gauge(world)
    notes = serve(world, """
        class Application(activity.Application):
            def on_trim_memory(self, level): note("application", level >= TrimLevel.RUNNING_LOW)
        class Main(Service):
            def on_trim_memory(self, level): note("service", level >= TrimLevel.RUNNING_LOW)
    """)
    world.admin.bind(MAIN).next("NullBinding")
    gauge.press_until(lambda: notes.lines, "TrimMemory")
    assert notes.wait(2)[:2] == ["service True", "application True"]


@needs_root
def test_an_isolated_service_is_reached_by_a_channel(world):
    serve(world, """
        class Main(Service, interface="org.example.Test1"):
            @method
            def look(self) -> tuple[str, str]:
                try:
                    return self.component, str(self.context)
                except Error as error:
                    return self.component, error.message
    """, services=[{"name": "Main", "isolated": True}], preload=["json"])
    bound = Bound(world.admin, instance="one")
    assert world.admin.open_channel(bound.connection).call_raw(None, bound.endpoint.path, TEST, "Look") == (
        f"{MAIN}:one", "An isolated host cannot reach the manager")


def test_hosts_of_one_zygote_share_its_imports_but_not_its_random_numbers(world):
    pytest.importorskip("numpy")
    notes = serve(world, """
        import json, random, numpy
        loaded_by = os.getpid()
        os.environ["SET_AT_IMPORT"] = "kept"
        class A(Service):
            def on_create(self):
                note(json.dumps([loaded_by, os.getpid(), random.random(), numpy.random.random(),
                                 os.environ.get("ACTIVITYD_HOST_TOKEN"), os.environ["GREETING"],
                                 sys.executable, os.environ["SET_AT_IMPORT"]]))
        B = A
    """, services=[{"name": "A", "process": ":a"}, {"name": "B", "process": ":b"}],
                  preload=["numpy", "service"], environment={"GREETING": "hello", "PATH": "/nowhere"})
    world.admin.start("org.example.py/A")
    world.admin.start("org.example.py/B")
    a, b = map(json.loads, notes.wait(2))
    assert a[0] == b[0] and len({a[0], a[1], b[1]}) == 3
    assert a[2] != b[2] and a[3] != b[3]
    assert a[4:6] == [None, "hello"] and a[6].startswith("/usr/bin/python3") and a[7] == "kept"


@pytest.mark.parametrize("ends_at_fork", [True, False])
def test_a_preloaded_module_may_keep_no_thread_across_a_fork(world, ends_at_fork):
    serve(world, f"""
        import threading
        forking = threading.Event()
        pool = threading.Thread(target=forking.wait, daemon=True)
        pool.start()
        if {ends_at_fork}:
            os.register_at_fork(before=lambda: (forking.set(), pool.join()))
        class Main(Service): pass
    """, preload=["service"])
    connection = world.admin.bind(MAIN)
    if ends_at_fork:
        connection.next("NullBinding")
    else:
        assert "preload service: it leaves a thread running" in connection.next("BindingDied").reason


def test_the_installed_numpy_example(world):
    need_python(world.tree)
    pytest.importorskip("numpy")
    world.enable_example("org.activityd.example.numpy")
    world.daemon.start()
    bound = Bound(world.admin, "org.activityd.example.numpy/Echo")
    assert world.admin.echo(bound.endpoint, "hello") == "hello"
    assert set(bound.call("Roll", "y", 255, interface="org.activityd.Example.Dice1")) == {1, 2, 3, 4, 5, 6}
