import sys
from argparse import Namespace
from pathlib import Path

from edge_agent.cli.arguments import CONFIG, FORCE, argument, command
from edge_agent.cli.shared import EXPERIENCE, check_results, progress_bar
from edge_agent.config.load import load_config
from edge_agent.core.errors import Refusal
from edge_agent.forecast.experience import MOST_LIVES
from edge_agent.io.files import replacing
from edge_agent.io.store.experience import write_experience
from edge_agent.io.store.folder import StateFolder
from edge_agent.tools.learn import summary
from edge_agent.tools.learn.gather import Gathered
from edge_agent.tools.report.document import Section, write_report

_SOURCES = "recorded history, or any site's exports, backups or experience"


@command(
    CONFIG,
    argument("files", type=Path, nargs="*", metavar="FILE", help=f"{_SOURCES} (default: the state folder)"),
    argument("--out", type=Path, required=True, metavar="JSON", help="the experience file to write"),
    argument("--report", type=Path, metavar="HTML", help="write a report with the paths drawn"),
    FORCE,
)
def learn(args: Namespace) -> None:
    config = load_config(args.config)
    gathered = Gathered(config)
    # An experience file may grow in place, since all its lives are written again.
    read = [path for path in args.files if path.suffix.lower() != ".json" or path.resolve() != args.out.resolve()]
    inputs = [args.config, *read]
    check_results(args, EXPERIENCE, inputs)
    if args.files:
        with progress_bar("learning") as progress:
            gathered.from_files(args.files, progress)
    else:
        gathered.from_store(StateFolder(config.agent.state_dir).existing_store())
    if not (taught := gathered.distinct()):
        raise Refusal("\n".join(["there is no life to learn from.", *gathered.remarks]))
    if len(taught) > MOST_LIVES:
        raise Refusal(f"there are {len(taught)} lives, and an experience file holds {MOST_LIVES}; give fewer")
    kinds = list(summary.kinds(taught, list(config.stacks.values())))
    with replacing(args.out) as file:
        write_experience(file, [each.life for each in taught])
    if args.report:
        sections = [*map(summary.section, kinds), Section("Remarks", gathered.remarks)]
        write_report(args.report, "What the earlier lives teach", sections, inputs)
    for remark in gathered.remarks:
        print(remark, file=sys.stderr)
    print(*(sentence for kind in kinds for sentence in summary.sentences(kind)), sep="\n")
    print(f"Written to {args.out}. To use it, name it in a stack's `experience` key.")
