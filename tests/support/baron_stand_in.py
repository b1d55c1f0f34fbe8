"""Stands in for BARON: reads Pyomo's .bar file, and writes result files laid out as BARON's are.

It solves nothing. Its solution is the file's starting point, and its verdict is what
scenario.json, in the folder of the command, says.
"""

import json
import re
import sys
from pathlib import Path


def solution_lines(values):
    lines = ["", "", " >>> Objective value is:  0.0", " >>> Corresponding solution vector is:"]
    lines += [" >>> Variable no.    Value"]
    lines += [f" >>>  {index}  {value}" for index, value in enumerate(values.values(), 1)]
    lines += ["", " >>> No dual information is available", "", "The best solution found is:", ""]
    lines += ["  variable    xlo    xbest    xup"]
    return lines + [f"  {name}  0  {value}  0" for name, value in values.items()] + [""]


def main(scenario, problem):
    print("BARON version 25.1.1", scenario.get("log", ""))
    if "results: 0;" in problem:  # Pyomo's test of the licence
        status = 11 if scenario.get("solver") == 11 else 1
        Path(re.search('TimName: "(.*)";', problem)[1]).write_text(f"test 0 11 0 0 0 0 {status} 1")
        return
    if "exit" in scenario:
        sys.exit(scenario["exit"])
    results, times = (re.search(f'{key}: "(.*)";', problem)[1] for key in ("ResName", "TimName"))
    start = dict(re.findall(r"(\w+): (\S+);", problem.partition("STARTING_POINT")[2]))
    lines = ["", "*** Normal completion ***"]
    Path(results).write_text("\n".join(lines + solution_lines(start) * scenario["solved"]) + "\n")
    verdict = "{lower} 0.1E+52 {solver} {model} {missing}".format(**{"missing": 0} | scenario)
    Path(times).write_text(f"problem 9 9 9 9 {verdict} 1 1 1 0.01 0.01\n")


if __name__ == "__main__":
    folder, text = Path(sys.argv[1]), Path(sys.argv[2]).read_text()
    (folder / "seen.bar").write_text(text)
    main(json.loads((folder / "scenario.json").read_text()), text)
