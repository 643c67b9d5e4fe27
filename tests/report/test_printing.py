"""What users see of our objects and of long calls, in a terminal and in a real Jupyter kernel."""

from dataclasses import fields, replace
from html import escape

import pytest
from jupyter_client.manager import run_kernel

import mpiapp
from mpiapp import terminal
from mpiapp.analysis import analyze
from mpiapp.analysis.display.text import with_error


def test_a_study_prints_its_exponents_in_a_screenful(study):
    fit, lines = study.coarsening[0].first_passage, repr(study).splitlines()
    assert with_error(fit.delta, fit.delta_error, "+-") in lines[3]
    assert with_error(fit.delta, fit.delta_error, "+-") in repr(fit).splitlines()[0]
    assert len(lines) < 50


def test_every_part_of_a_study_prints_briefly(study):
    parts = [part for each in fields(study) for part in getattr(study, each.name)]
    assert [type(part) for part in parts if len(repr(part)) > 2000] == []


def test_a_large_run_prints_its_ends_and_reads_no_file(tiny):
    results = mpiapp.load(tiny)
    (tiny / "results.h5").unlink()
    lines = repr(replace(results, ensembles=results.ensembles * 500)).splitlines()
    assert len(lines) < 50
    assert lines[-1].split()[0] == "[999]"
    assert "L = 60" in repr(results[1])


def test_names_stay_text_in_html(study, ensemble, hostile):
    for thing in (study, ensemble):
        assert escape(hostile) in thing._repr_html_()
        assert "<img" not in thing._repr_html_()


def test_long_calls_show_progress_on_stderr_and_short_ones_nothing(monkeypatch, capsys):
    keys = {"model": "zrp", "sites": 20, "density": 1, "p_left": 1, "trajectories": 64}
    monkeypatch.setattr(terminal, "FIRST_LINE_SECONDS", 1e6)
    analyze([mpiapp.simulate(**keys)])
    assert capsys.readouterr() == ("", "")
    monkeypatch.setattr(terminal, "FIRST_LINE_SECONDS", 0)
    monkeypatch.setattr(terminal, "LAST_LINE_SECONDS", 0)
    analyze([mpiapp.simulate(**keys)])
    out, err = capsys.readouterr()
    assert not out
    assert "Simulating: 32 of 64 trajectories" in err
    assert "100%  Analysing: 1 of 1" in err


@pytest.mark.slow
def test_a_notebook_shows_a_bar_a_table_and_each_figure_once(tmp_path):
    def shown(code):
        messages = []
        reply = kernel.execute_interactive(code, output_hook=messages.append, timeout=300)
        assert reply["content"]["status"] == "ok", reply["content"]
        return [each["content"]["data"] for each in messages if "data" in each["content"]]

    with run_kernel(cwd=tmp_path) as kernel:
        shown("import mpiapp.terminal; mpiapp.terminal.BAR_SECONDS = 0")
        shown("keys = dict(model='zrp', sites=20, density=1, p_left=1, trajectories=64)")
        for call in ("mpiapp.run(keys, analysis=False)", "(e := mpiapp.simulate(**keys))"):
            _, bar, *_, cleared, result = (each.get("text/html") for each in shown(call))
            assert "<progress" in bar
            assert cleared == ""
            assert "ZRP, b = 5" in result
        for code in ("e.plot()", "figure = e.plot()", "e.plot();"):
            assert sum("image/png" in each for each in shown(code)) == 1, code
