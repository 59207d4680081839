import pytest

from tests.compute.cluster.harness import TEMPLATES, assert_computed


@pytest.mark.slow
def test_the_cron_line_prints_only_warnings_and_failures(job):
    command = (TEMPLATES / "monitor.cron").read_text().splitlines()[-1].split(maxsplit=5)[-1]
    assert "%" not in command  # cron would cut the line there

    def evening():
        run = job.spawn("sh", "-c", command, FOLDER=str(job.folder))
        run.wait()
        return run.stdout + run.stderr

    assert "cannot read ecb-monitor.toml" in evening()
    (job.folder / "ecb-monitor.toml").write_text(f"input = '{job.panel}'\npairs = ['x1:x2']\nwindow = 400")
    assert evening() == ""
    assert_computed(job.folder / "ecb-monitor.zarr")
