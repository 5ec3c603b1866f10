"""`sosctrl export`."""

from argparse import Namespace

from sosctrl.control.designed import Law
from sosctrl.control.export import export_law
from sosctrl.files import write_text


def run(arguments: Namespace) -> int:
    text = export_law(Law.load(arguments.file), arguments.to, name=arguments.name)
    if arguments.out:
        write_text(arguments.out, text)
    else:
        print(text, end="")
    return 0
