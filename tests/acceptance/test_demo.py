import re
import subprocess
import sys

import psutil
import pytest

from tests.support.daemon import has_ended

pytestmark = pytest.mark.usefixtures("warm_engine")


def start_demo(*flags):
    """Returns once the demo has started all its processes, with those."""
    command = [sys.executable, "-m", "mkcp_service", "demo", "--apps", "20", *flags]
    demo = subprocess.Popen(command, stdout=subprocess.PIPE, text=True)
    assert "are up" in demo.stdout.readline()
    children = psutil.Process(demo.pid).children(recursive=True)
    assert len(children) == 3  # the broker, the daemon and its solver
    return demo, children


def test_the_demo_prints_its_plans_and_stops_by_itself():
    demo, children = start_demo()
    with demo:
        output = demo.stdout.read()
    assert demo.returncode == 0
    assert all(map(has_ended, children))
    plans = re.findall(
        r"Plan (\d+): profit .* gap .*%\n  eu utilisation: cpu .*\n  us utilisation: .*\n  steps: ",
        output,
    )
    assert len(plans) >= 3
    app, server = re.search(r"that (\S+) did not start on (\S+)\.\n", output).groups()
    assert re.search(rf"start {app} on (?!{server}\b){server[:2]}", output)
    assert plans == [str(number) for number in range(1, len(plans) + 1)]


def test_a_demo_that_keeps_running_leaves_no_process_when_it_is_stopped():
    demo, children = start_demo("--keep-running")
    with demo:
        demo.terminate()
        assert "has stopped" in demo.stdout.read()
    assert demo.returncode == 0
    assert all(map(has_ended, children))
