"""Tables of data as people save them, and those that are refused."""

import pytest
from data_jobs import (
    OMEGA,
    RAMSEY,
    assert_posterior,
    chance_of_one,
    fit_fixture,  # noqa: F401
    warnings_with,
)
from scipy.stats import binom

PLAIN = "T,n0,n1\n0.5,17,3\n2.25,2,18\n"
EXPECTED = binom.logpmf([[3], [18]], 20, chance_of_one(OMEGA, [0.5, 2.25]))
SAVED = {
    "title": "Ramsey scan of 3 May\n\nT,n0,n1\n0.5,17,3\n2.25,2,18",
    "semicolons": "T;n0;n1\r\n0,5;17;3\r\n2,250;2;18\r\n",
    "tabs": "T\tn0\tn1\n0,5\t17\t3\n2,25\t2\t18\n",
    "blanks": "T  n0  n1\n0,5  17  3\n2,25  2  18\n",
    "quotes": '"T","n0","n1"\n"0,5","17","3"\n"2,25","2","18"\n',
    "savetxt": "# T n0 n1\n5.0e-01 1.7e+01 3.0e+00\n2.25e+00 2.0e+00 1.8e+01\n",
    "pandas": ",T,n0,n1\n0,0.5,17,3\n1,2.25,2,18\n",
    "order and case": "N1,T,N0\n3,0.5,17\n18,2.25,2\n",
    "units in the header": "T [µs],n0 (counts),n1 (counts)\n0.5,17,3\n2.25,2,18\n",
    "a row of units": "T,n0,n1\nus,counts,counts\n0.5,17,3\n2.25,2,18\n",
    "some units": "T,n0,n1\n1/MHz,,\n0.5,17,3\n2.25,2,18\n",
    "units between blanks": "T n0 n1\n(us) - -\n0.5 17 3\n2.25 2 18\n",
    "a note": 'T,id,n0,n1\n0.5,"lost lock,\n""again""\n1,2,3",17,3\n2.25,lens,2,18\n',
    "ditto marks": 'T,n0,n1,id\n0.5,17,3,"\n2.25,2,18,"\n',
    "no shots": PLAIN + "4,0,0\n",
}


@pytest.mark.parametrize("name", SAVED)
def test_files_as_people_save_them(fit, name):
    done = fit(SAVED[name])
    assert_posterior(done.tasks[0], EXPECTED)
    assert not warnings_with(done, "scan.csv")


def test_columns_by_other_names(fit):
    text = "delay (us),dark,bright,T\n0.5,17,3,295\n2.25,2,18,296\n"
    done = fit(text, "task.columns={ T = 'delay', n0 = 'dark', n1 = 'bright' }")
    assert_posterior(done.tasks[0], EXPECTED)
    assert warnings_with(done, "column 'T' is ignored")


def test_a_setting_in_another_letter_case(fit):
    done = fit(PLAIN.lower())
    assert_posterior(done.tasks[0], EXPECTED)
    assert warnings_with(done, "the column 't' is taken for the value 'T'")


def test_a_log_of_outcomes_with_units_and_a_note(fit):
    text = 'delay,outcome,id\ns,-,\n0.5,0,"a\nb"\n2.25,1,\n'
    done = fit(text, "task.columns.T=delay", job=RAMSEY.replace("data =", "outcomes ="))
    assert_posterior(done.tasks[0], binom.logpmf([[0], [1]], 1, chance_of_one(OMEGA, [0.5, 2.25])))


@pytest.mark.parametrize(
    ("text", "changes", "words"),
    [
        ("T,omega,n0,n1\n1,1,1,1\n", [], "column 'omega' is ignored"),
        (PLAIN, ["sweep.T=[1, 2]"], "'T' replaces the swept value"),
        (PLAIN, ["time.duration=2"], "'T' has no effect"),
        ("T (ms),n0,n1\n1,1,1\n", ["units.time=us"], "is in ms and the job's time in us"),
        ("T,n0,n1\nlost,lost,lost\n1,1,1\n", [], "line 2, 'lost,lost,lost', is taken for"),
    ],
)
def test_doubts_are_told(fit, text, changes, words):
    assert warnings_with(fit(text, *changes), words)


@pytest.mark.parametrize(
    ("text", "changes", "words"),
    [
        (PLAIN + "3,x,1\n", [], "scan.csv:4: 'x' is not a number"),
        (PLAIN + "3,-1,1\n", [], "scan.csv:4: 'n0' is '-1', but cannot be negative"),
        (PLAIN + "3,1.5,1\n", [], "scan.csv:4: 'n0' is '1.5', but must be a whole"),
        (PLAIN + ",1,1\n", [], "scan.csv:4: 'T' is missing"),
        (PLAIN + "3,1\n", [], "scan.csv:4: the header names 3 columns"),
        (PLAIN + "nan,1,1\n", [], "scan.csv:4: 'nan' is not finite"),
        (PLAIN + '3,"1,000",1\n', [], "scan.csv:2: '0.5' is not a number"),
        ('T,n0,n1\n3,"1,000",1\n', [], "scan.csv:2: the comma in '1,000'"),
        ('T,id,n0,n1\n1,"a\nb",1,1\n2,,1,-1\n', [], "scan.csv:4: 'n1'"),
        (PLAIN + "-3,1,1\n", [], "scan.csv:4: with T = -3"),
        ("gamma,n0,n1\n0.1,1,1\n-1,1,1\n", [], "scan.csv:3: with gamma = -1"),
        ("T,n0,n1\nNaN,NaN,NaN\n1,1,1\n", [], "scan.csv:2: 'NaN' is not finite"),
        (PLAIN, ["values.n1=2"], "'n1' could be data, or set that entry"),
        ("T,n0\n1,1\n", [], "counts n0 to n0, but"),
        ("T,n0,n1,n3\n1,1,1,1\n", [], "a column 'n3', but no 'n2'"),
        ("T,T,n0,n1\n1,2,1,1\n", [], "two of its columns stand for 'T'"),
        ("T,outcome\n1,0\n1,2\n", [], "scan.csv:3: the outcome 2 is out of range"),
        ("T,shots,counts\n1,5,6\n", [], "scan.csv:2: a sum of 6 in 5 shots is too large"),
        ("T,shots,counts\n1,0,6\n", [], "scan.csv:2: it has counts, but no shots"),
        ("T,mean,error\n1,0.5,0\n", [], "scan.csv:2: 'error' is 0, but must be positive"),
        ("T,signal\n1,0.5\n", [], "no header above its rows names"),
        ("T,n0,n1\n", [], "holds no outcome"),
        (PLAIN, ["task.columns.T=delay"], "no column 'delay' for 'T'"),
        (PLAIN, ["task.columns.omega=T"], "task.columns.omega is neither"),
        (PLAIN, ["task.outcomes=[0]"], "cannot go with 'outcomes'"),
        (PLAIN, ["system.sites=['T*qubit']"], "sets system.sites"),
        ("T,e0,n0,n1\n1,0,1,1\n0,0,4,1\n", [], "scan.csv:3: an outcome that this row counts has"),
        ("T,e0,shots,counts\n1,0,2,1\n0,0,4,1\n", [], "scan.csv:3: a sum of 1 in 4 shots has"),
    ],
)
def test_refusals(fit, text, changes, words):
    assert words in fit(text, *changes, expect=2).stderr


def test_a_run_is_not_resumed_on_other_settings(fit, qestim, tmp_path):
    done = fit(PLAIN)
    (tmp_path / "scan.csv").write_text(PLAIN.replace("2.25", "2.5"))
    again = qestim("run", "job.toml", "--resume", "--out", done.folder)
    assert again.returncode == 2 and "scan.csv" in again.stderr
