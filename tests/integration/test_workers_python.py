"""Workers in Python, and the handles of their jobs."""
import pytest

from runtime_support import python_client, python_package, submit, wait_job

MAIN = "org.example.py/Main"
KINDS = pytest.mark.parametrize("kind", ["def", "async def"])


def worker(world, body, kind="def", **keys):
    """body is one line of on_job(), or several that are indented alike."""
    lines = [line for line in body.splitlines() if line.strip()]
    margin = min(len(line) - len(line.lstrip()) for line in lines)
    source = f"import select, threading, time\nclass Main(Service):\n    {kind} on_job(self, job):\n"
    notes = python_package(world, source + "".join(f"        {line[margin:]}\n" for line in lines),
                           services=[{"name": "Main", "work": {}, "restart": {"delay_ms": 0}, **keys}],
                           stop_timeout_ms=60000)
    world.daemon.start()
    return notes


@KINDS
def test_the_return_value_is_the_result(world, kind):
    worker(world, """return {"id": job.id, "attempt": job.attempt, "extras": job.intent.extras,
                             "on loop": threading.current_thread() is threading.main_thread()}""", kind)
    python_client(world, f"""
        job = await context.submit(MAIN, Intent(extras={{"n": [1, 2]}}))
        expected = {{"id": job.id, "attempt": 1, "extras": {{"n": [1, 2]}}, "on loop": {kind != "def"}}}
        assert await job == await context.job(job.id) == expected
        assert (await job.info()).state is JobState.DONE""")


@KINDS
def test_an_exception_is_a_retry(world, kind):
    worker(world, r'raise ValueError(f"attempt\n{job.attempt} \0\udc80")', kind)
    python_client(world, r"""
        job = await context.submit(MAIN)
        with raises(JobFailed, "ValueError: attempt 3 \ufffd\ufffd"):
            await job""")
    world.daemon.wait_log(r'service\.py", line \d+, in on_job')


def test_sys_exit_in_a_thread_is_a_failure_of_the_job_alone(world):
    worker(world, "sys.exit(3)")
    assert wait_job(world, submit(world, MAIN))["error"] == "SystemExit: 3"


@KINDS
def test_later_and_never(world, kind):
    worker(world, 'raise Later(3600, "busy") if job.intent.action else Never("no such account")', kind)
    python_client(world, """
        job = await context.submit(MAIN)
        with raises(JobFailed, "no such account"):
            await job
        assert (await job.info()).attempts == 1
        async for info in (await context.submit(MAIN, Intent("later"))).changes():
            if info.error:
                break
        assert (info.error, info.attempts, info.waiting_for) == ("busy", 0, ("delay",)), info
        assert info.due_usec - info.submitted_usec > 3599e6""")


@pytest.mark.parametrize("result", ["object()", r'"\0"', '"x" * 100000', "Fd(os.dup(0))"])
def test_a_bad_result_does_not_undo_a_success(world, result):
    worker(world, f"return {result}")
    assert "dropped" in wait_job(world, submit(world, MAIN), state="done", attempts=1)["error"]


@pytest.mark.parametrize("kind, waiting", [
    ("def", "while not job.stopping: time.sleep(0.01)"), ("def", "job.sleep(float('inf'))"),
    ("def", "select.select([job], [], [])"), ("async def", "await asyncio.Future()")])
def test_progress_cancel_and_retry(world, kind, waiting):
    worker(world, f"""
        if hasattr(type(self), "ran"):
            return "again"
        type(self).ran = True
        job.set_progress(41.5, "half")
        {waiting}""", kind)
    python_client(world, """
        job = await context.submit(MAIN)
        async for info in job.changes():
            if (info.progress, info.progress_text) == (41, "half"):
                await job.cancel()
        assert info.state is JobState.CANCELLED
        with raises(JobCancelled):
            await job
        await job.retry()
        assert await job == "again"
        with raises(Error, "WrongJobState"):
            await job.retry()""")
    assert "Traceback" not in world.daemon.log


def test_a_coroutine_behind_a_plain_function_is_awaited(world):
    worker(world, 'return asyncio.sleep(0, "slept")')
    assert wait_job(world, submit(world, MAIN))["result"] == "slept"


def test_unique_after_and_the_ends_of_a_wait(world):
    worker(world, "pass")
    python_client(world, """
        job = await context.submit(MAIN, unique="key", after=3600)
        same = await context.submit(MAIN, unique="key")
        assert (same.id, same.existing, job.existing) == (job.id, True, False)

        patient = asyncio.ensure_future(same)
        with raises(TimeoutError):
            await asyncio.wait_for(job, 0.05)
        async with Context() as other:
            abandoned = asyncio.ensure_future(other.job(job.id))
            await other.job(job.id).info()
        with raises(Disconnected):
            await abandoned
        with raises(Error, "NoSuchJob"):
            await context.job("0" * 16)

        await job.retry()
        assert await patient is None""")


def test_more_waits_than_the_bus_allows_open_calls(world):
    worker(world, 'return job.intent.extras["n"]', work={"workers": 4})
    python_client(world, """
        jobs = [await context.submit(MAIN, Intent(extras={"n": n}), after=3600) for n in range(200)]
        results = asyncio.gather(*jobs)
        for job in jobs:
            await job.retry()
        assert await results == list(range(200))""")


@KINDS
def test_without_the_key_work_it_handles_plain_starts(world, kind):
    notes = python_package(world, f"""
        class Main(Service):
            {kind} on_job(self, job):
                note(job.id, job.intent.action)
            def on_destroy(self):
                note("destroyed")""")
    world.daemon.start()
    world.admin.start(MAIN, {"action": "a"})
    assert notes.wait(2) == ["None a", "destroyed"]
