"""Experience for the demo, made as an owner would make it: `learn` reads the records of earlier stacks."""

from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from edge_agent.tools.demo.children import output_of
from edge_agent.tools.demo.plants import DemoPlant

EXPERIENCE = "experience.json"
# Of each earlier life, as a share of the plant's own. None is the same, or the demo would be told the answer.
LENGTHS = (0.85, 0.95, 1.1, 1.2)


def learn_from_earlier_stacks(plant: DemoPlant, folder: Path) -> str:
    """Writes `EXPERIENCE` in `folder`, and gives what `learn` says of the lives."""
    record = ["simulators", "record", *plant.design, "--step-h=2"]
    lives = {
        f"Earlier{seed}": [*record, f"--seed={seed}", f"--life-h={share * plant.life_h}"]
        for seed, share in enumerate(LENGTHS, 1)
    }
    first, *others = lives
    commands = [[*lives[first], f"--name={first}", "--print-config"], *lives.values()]
    with ThreadPoolExecutor() as threads:
        tables, *records = threads.map(lambda command: output_of("simulator of earlier stacks", command), commands)

    # One file, in which a column says whose row it is.
    rows = [f"stack,{records[0].splitlines()[0]}"]
    rows += [f"{name},{row}" for name, text in zip(lives, records, strict=True) for row in text.splitlines()[1:]]
    tables = tables.replace("[history]\n", '[history]\nstack = { column = "stack" }\n')
    tables += "".join(f'\n[stacks.{name}]\nlike = "{first}"\n' for name in others)
    config, history = folder / "earlier.toml", folder / "earlier.csv"
    config.write_text(tables, encoding="utf-8")
    history.write_text("\n".join([*rows, ""]), encoding="utf-8")
    said = output_of(
        "command `learn`", ["edge_agent", "learn", str(config), str(history), f"--out={folder / EXPERIENCE}"]
    )
    return said.rpartition("Written to")[0].strip()
