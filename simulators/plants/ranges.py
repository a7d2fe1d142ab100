"""The check that every numeric setting of a plant gets."""


def check_ranges(settings: object, **ranges: tuple[float, float]) -> None:
    for name, (least, most) in ranges.items():
        if (value := getattr(settings, name)) is not None and not least <= value <= most:
            raise ValueError(f"{name} should be from {least:g} to {most:g}, not {value:g}")
