"""`fairstream methods`."""

from fairstream.methods.catalogue import ROLES, as_text, built_in, identify


def show_methods(names: tuple[str, ...]) -> None:
    """Each name is a role or a method."""
    for name in names or ROLES:
        if name in ROLES:
            print(f"\n# {ROLES[name].noun.capitalize()}\n")
        for method in built_in(name) if name in ROLES else [identify(name)]:
            print(as_text(method))
