"""Clients in Python. Each runs in a process of its own, which makes the assertions."""
import pytest

from harness import OTHER_USERS
from runtime_support import copy_example, need_python, python_client, python_package

SERVICE = """
    class Main(Service, interface="org.example.Test1"):
        level = 1
        def on_create(self): self.gate = asyncio.Event()
        def on_start_command(self, intent, start): note(intent)
        def on_bind(self, intent):
            if intent.action == "fail": raise Error("org.example.Error.No", "not today")
            return {"null": None, "direct": ChannelOnly(self)}.get(intent.action, self)
        @method
        def pid(self) -> int: return os.getpid()
        @method
        def same(self, value: Variant) -> Variant: return value
        @method(name="Same", interface="org.example.Other1")
        def other(self) -> tuple[str, UInt32]: return "other", 2
        @method
        def crash(self) -> None: os._exit(1)
        @method
        async def wait(self) -> None: await self.gate.wait()
        @method
        def open(self) -> None: self.gate.set()
        @method
        def shout(self, source: Fd) -> Fd:
            reading, writing = os.pipe()
            with source, Fd(writing):
                os.write(writing, os.read(source.fileno(), 100).upper())
            return Fd(reading)
        @method
        def ring(self, times: Int32) -> None:
            for number in range(times): self.rang(number)
        @signal
        def rang(self, number: Int32) -> None: pass
        @property
        @getter
        def volume(self) -> Byte: return self.level
        @volume.setter
        def volume(self, value): self.level = value
"""
EITHER_WAY = pytest.mark.parametrize("channel", [False, True], ids=["bus", "channel"])


@pytest.fixture
def notes(world):
    notes = python_package(world, SERVICE, services=[
        {"name": "Main", "exported": True, "restart": {"delay_ms": 0},
         "filters": [{"actions": ["play"], "priority": 3}]},
        {"name": "Private"}])
    world.daemon.start()
    return notes


def test_requests(world, notes):
    python_client(world, """
        intent = Intent("play", identifier="i", extras={"n": Variant("q", 1), "deep": {"bytes": b"x"}})
        assert await context.resolve(intent) == [Match(MAIN, 3)]
        assert await context.start("org.example.py", intent) == Started(MAIN, 1)
        assert await context.peek(MAIN) is None
        async with context.bind(MAIN, flags=BindFlags.NONE, label="a test") as proxy:
            assert (await context.peek(MAIN)).component == proxy.component == MAIN
        assert [await context.stop(MAIN), await context.stop(MAIN)] == [True, False]
        await context.set_importance(500)
        with raises(Error, "NoSuchService"):
            await context.start("org.example.py/Missing")
        with raises(ValueError, "descriptor"):
            context.start(MAIN, Intent(extras={"fd": Variant("h", 0)}))
        with raises(TypeError, "'as' cannot hold a value of type str"):
            context.start(MAIN, Intent(categories="one"))

        unanswered = context.stop(MAIN)
        context.close()
        with raises(Disconnected):
            await unanswered
        with raises(Disconnected):
            context.stop(MAIN)
    """)
    assert notes.wait(1) == ["Intent(action='play', data=None, type=None, identifier='i', categories=[], "
                             "extras={'n': 1, 'deep': {'bytes': b'x'}})"]


@EITHER_WAY
def test_calls_properties_signals_and_descriptors(world, notes, channel):
    python_client(world, f"""
        async with context.bind(MAIN, channel={channel}) as proxy:
            with raises(ValueError, "org.example.Other1.Same"):
                await proxy.Same()
            assert await proxy.call("org.example.Other1.Same") == ("other", 2)
            with raises(Error, "UnknownMethod"):
                await proxy.Missing()

            rings, changes = proxy.signals("Rang"), proxy.signals("PropertiesChanged")
            await proxy.set("Volume", 7)
            assert await proxy.get("Volume") == 7
            assert (await anext(changes)).args == ("org.example.Test1", {{"Volume": 7}}, [])
            assert await proxy.Ring(500) is None

            reading, writing = os.pipe()
            os.write(writing, b"quiet")
            before = len(os.listdir("/proc/self/fd"))
            with open((await proxy.Shout(reading)).detach(), "rb") as answer:
                assert answer.read() == b"QUIET"
            await proxy.Shout(Fd(os.open("/dev/null", os.O_RDONLY)))
            await proxy.Pid()
            assert len(os.listdir("/proc/self/fd")) == before

            with raises(TimeoutError):
                await proxy.Wait(timeout=0.01)
            await asyncio.gather(proxy.Wait(), proxy.Open())
        assert [ring.args[0] async for ring in rings] == list(range(500))
        with raises(Disconnected):
            await proxy.Pid()
    """)


def test_values_come_back_the_same_and_bad_ones_are_not_sent(world, notes):
    python_client(world, """
        proxy = await context.bind(MAIN)
        async def same(signature, value):
            return await proxy.call("org.example.Test1.Same", Variant(signature, value), signature="v",
                                    variants=True)

        for typed in [("y", 255), ("n", -2**15), ("u", 2**32 - 1), ("t", 2**64 - 1), ("g", "a{sv}"),
                      ("ay", b""), ("ay", bytes(range(256)) * 40_000), ("aas", [[], ["é"]]), ("a{ub}", {}),
                      ("a{o(dv)}", {"/": (0.5, Variant("v", Variant("ai", [1])))})]:
            assert await same(*typed) == typed
        endless = []
        endless.append(Variant("av", endless))
        for kind, *typed in [(OverflowError, "u", -1), (OverflowError, "x", 2**63), (TypeError, "i", 1.5),
                             (TypeError, "b", "no"), (TypeError, "s", b""), (TypeError, "(ss)", ("a",)),
                             (TypeError, "v", None), (TypeError, "a{ss}", ["a"]), (ValueError, "s", "a\\0b"),
                             (ValueError, "s", "\\udc80"), (ValueError, "o", "relative"), (ValueError, "", 1),
                             (ValueError, "(", ()), (ValueError, "ii", 1), (ValueError, "a{vs}", {}),
                             (ValueError, "{ss}", ("a", "b")), (ValueError, "av", endless)]:
            with raises(kind):
                print(typed[0], await same(*typed))
        assert await same("b", True) == ("b", True)
    """)


@EITHER_WAY
def test_a_proxy_follows_restarts(world, notes, channel):
    python_client(world, f"""
        async with context.bind(MAIN, channel={channel}) as proxy:
            changes, rings = proxy.changes(), proxy.signals("Rang")
            first = await proxy.Pid()
            with raises(Disconnected):
                await proxy.Crash()
            assert await proxy.Pid() != first
            await proxy.Ring(1)
            assert (await anext(rings)).args == (0,)
        seen = [change async for change in changes]
        assert [change.state for change in seen] == [State.WAITING, State.CONNECTED]
        assert "status 1" in seen[0].reason
    """)


@EITHER_WAY
def test_a_call_goes_to_the_successor_of_a_service_that_died_while_the_loop_was_busy(world, notes, channel):
    python_client(world, f"""
        async def restart(pid):
            async with Context() as other, other.bind(MAIN) as watcher:
                changes = watcher.changes()
                os.kill(pid, 9)
                assert [(await anext(changes)).state for _ in range(2)] == [State.WAITING, State.CONNECTED]

        import threading
        async with context.bind(MAIN, channel={channel}) as proxy:
            pid = await proxy.Pid()
            thread = threading.Thread(target=asyncio.run, args=[restart(pid)])
            thread.start()
            thread.join()
            assert await proxy.Pid() != pid
    """)


def test_a_context_that_is_dropped_answers_and_then_closes(world, notes):
    python_client(world, """
        before = os.listdir("/proc/self/fd")
        assert await Context().stop(MAIN) is False
        assert os.listdir("/proc/self/fd") == before
    """)


def test_bindings_that_give_no_endpoint(world, notes):
    python_client(world, """
        with raises(BindingDied, "not today"):
            await context.bind(MAIN, Intent("fail"))
        with raises(Error, "AccessDenied"):
            await context.bind("org.example.py/Private")
        async with context.bind(MAIN, Intent("null")) as proxy:
            assert proxy.state is State.NULL
            with raises(NullBinding):
                await proxy.Pid()

        async with context.bind(MAIN, Intent("direct"), flags=BindFlags.NONE, channel=True,
                                wait=False) as proxy:
            assert proxy.state is State.WAITING
            signals = proxy.signals()
            await context.start(MAIN)
            await proxy.wait_connected()
            assert (await context.peek(MAIN, Intent("direct"))).bus_name == ""
            assert await proxy.Pid()
            await context.stop(MAIN)
            with raises(BindingDied):
                await anext(signals)
            assert proxy.state is State.DEAD
    """, user=OTHER_USERS[0])


def test_a_service_binds_another_of_its_host_until_it_is_destroyed(world):
    notes = python_package(world, """
        class Main(Service, interface="org.example.Test1"):
            async def on_create(self):
                self.helper = await self.context.bind("org.example.py/Helper", wait=False)
            @method
            async def ask(self) -> tuple[str, str]:
                return await self.helper.Name(), self.helper.local.name()
        class Helper(Service, interface="org.example.Test1"):
            @method
            def name(self) -> str: return self.component
            def on_destroy(self): note("helper destroyed")
    """, services=[{"name": "Main"}, {"name": "Helper"}])
    world.daemon.start()
    python_client(world, """
        async with context.bind(MAIN) as proxy:
            assert await proxy.Ask() == ("org.example.py/Helper",) * 2
            assert proxy.local is None
    """)
    assert notes.wait(1) == ["helper destroyed"]


def test_an_application_holds_a_binding_for_services_that_pass_its_endpoint_on(world):
    helper = world.scripted("Helper")
    python_package(world, f"""
        class Application(activity.Application):
            async def on_create(self): await self.context.bind("{helper}")
        class Main(Service):
            async def on_bind(self, intent):
                found = await self.context.peek("{helper}")
                return Foreign(found.bus_name, found.path)
    """)
    world.daemon.start()
    python_client(world, """
        for _ in range(2):
            async with context.bind(MAIN) as proxy:
                assert await proxy.Echo("hello") == "hello"
    """)
    helper.expect("CreateService", "Bind")
    helper.assert_quiet()


def test_a_native_service_on_the_session_bus(session_world):
    session_world.enable_example("org.activityd.example")
    session_world.environment["ACTIVITYD_BUS"] = "session"
    session_world.daemon.start()
    python_client(session_world, """
        import gc
        echo = await Context("session").bind("org.activityd.example/Echo")
        gc.collect()
        assert await echo.Echo("hello") == "hello"
        echo.unbind()
    """)


def test_the_example(world):
    need_python(world.tree)
    folder = copy_example(world, "python")
    world.daemon.start()
    result = world.run(folder / "client.py", env=world.tree.python_environment, user=OTHER_USERS[0])
    assert result.stdout == "Add returned 2\nChanged said (2, 5)\n"
