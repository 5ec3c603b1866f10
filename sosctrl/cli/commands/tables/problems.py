"""`sosctrl problems`."""

import json
from argparse import Namespace

from sosctrl.problem.loading import builtin_problems, load_problem, problem_text, to_table


def run(arguments: Namespace) -> int:
    if arguments.name and arguments.json:
        print(json.dumps(to_table(load_problem(arguments.name))))
    elif arguments.name:
        print(problem_text(arguments.name), end="")
    else:
        titles = {name: load_problem(name).name for name in builtin_problems()}
        print(
            json.dumps(titles)
            if arguments.json
            else "\n".join(f"{name:<19}{title}" for name, title in titles.items())
        )
    return 0
