"""Recommendations from click histories that change with every click, with SQLAlchemy.

    pip install "psycopg[binary]" sqlalchemy
    python recommend.py simulate --clicks 2000
    python recommend.py click ann "jazz 3" "jazz 7"
    python recommend.py suggest ann

A visitor is a sparse vector with a weight for each item that they clicked. Suggestions
are what the nearest visitors clicked. It connects as libpq's PG* variables say.
"""

import argparse
import random
import sys
from collections import defaultdict
from collections.abc import Callable
from typing import Any

from sqlalchemy import Dialect, Float, Index, create_engine, select, text
from sqlalchemy.dialects.postgresql import insert
from sqlalchemy.exc import DBAPIError
from sqlalchemy.orm import DeclarativeBase, Mapped, Session, mapped_column
from sqlalchemy.types import UserDefinedType

MOST_ITEMS = 1_000_000_000
FADE = 0.9  # What each click leaves of the weights of earlier ones.
FORGOTTEN_BELOW = 0.01
NEIGHBOURS = 20
GENRES = ["blues", "folk", "jazz", "opera", "punk", "reggae", "salsa", "techno"]

Weights = dict[int, float]


class Sparse(UserDefinedType[Weights]):
    """A pfosparse column, as a dictionary from indices to values."""

    cache_ok = True

    def get_col_spec(self, **_: Any) -> str:
        return f"pfosparse({MOST_ITEMS})"

    def bind_processor(self, dialect: Dialect) -> Callable[[Any], str]:
        def write(weights: Weights) -> str:
            entries = ",".join(f"{index}:{value}" for index, value in weights.items())
            return f"{{{entries}}}/{MOST_ITEMS}"

        return write

    def result_processor(self, dialect: Dialect, coltype: object) -> Callable[[Any], Weights]:
        def read(literal: str) -> Weights:
            pairs = (entry.split(":") for entry in literal[1 : literal.index("}")].split(","))
            return {int(pair[0]): float(pair[1]) for pair in pairs if pair != [""]}

        return read


class Base(DeclarativeBase):
    pass


class Item(Base):
    __tablename__ = "catalogue"
    id: Mapped[int] = mapped_column(primary_key=True)
    name: Mapped[str] = mapped_column(unique=True)


class Visitor(Base):
    __tablename__ = "visitors"
    __table_args__ = (Index("visitors_history", "history", postgresql_using="pfo"),)
    name: Mapped[str] = mapped_column(primary_key=True)
    history: Mapped[Weights] = mapped_column(Sparse)


def click(session: Session, name: str, item: str) -> None:
    """One transaction, after which every query sees the new history."""
    find_item = select(Item.id).where(Item.name == item)
    if (number := session.scalar(find_item)) is None:
        session.execute(insert(Item).values(name=item).on_conflict_do_nothing())
        number = session.scalars(find_item).one()
    session.execute(insert(Visitor).values(name=name, history={}).on_conflict_do_nothing())
    visitor = session.get_one(Visitor, name, with_for_update=True)
    history = {i: FADE * old for i, old in visitor.history.items() if old > FORGOTTEN_BELOW}
    visitor.history = history | {number: history.get(number, 0) + 1}
    session.commit()


def suggest(session: Session, visitor: Visitor, count: int = 5) -> list[str]:
    distance = Visitor.history.op("<~>", return_type=Float)(visitor.history)
    nearest = select(Visitor.history, distance).where(Visitor.name != visitor.name)
    scores: Weights = defaultdict(float)
    for history, apart in session.execute(nearest.order_by(distance).limit(NEIGHBOURS)):
        for number, weight in history.items():
            if apart < 1 and number not in visitor.history:
                scores[number] += (1 - apart) * weight
    best = sorted(scores, key=lambda number: -scores[number])[:count]
    return [session.get_one(Item, number).name for number in best]


def simulate(session: Session, clicks: int) -> None:
    """Made-up visitors, who click about five times each, mostly within one genre."""
    chance = random.Random(0)
    for _ in range(clicks):
        number = chance.randrange(1 + clicks // 5)
        genre = GENRES[number % len(GENRES)] if chance.random() < 0.95 else chance.choice(GENRES)
        click(session, f"visitor {number}", f"{genre} {chance.randrange(12)}")


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    actions = parser.add_subparsers(dest="action", required=True)
    actions.add_parser("simulate").add_argument("--clicks", type=int, default=2000)
    actions.add_parser("suggest").add_argument("name")
    clicking = actions.add_parser("click")
    clicking.add_argument("name")
    clicking.add_argument("items", nargs="+")
    arguments = parser.parse_args()

    with Session(create_engine("postgresql+psycopg://")) as session:
        session.execute(text("CREATE EXTENSION IF NOT EXISTS pfo"))
        Base.metadata.create_all(session.connection())
        session.commit()
        if arguments.action == "simulate":
            simulate(session, arguments.clicks)
        elif arguments.action == "click":
            for item in arguments.items:
                click(session, arguments.name, item)
        elif visitor := session.get(Visitor, arguments.name):
            for item in suggest(session, visitor):
                print(item)
        else:
            sys.exit(f"{arguments.name} has clicked nothing yet.")


if __name__ == "__main__":
    try:
        main()
    except DBAPIError as error:
        sys.exit(str(error.orig))
    except UnicodeError as error:
        sys.exit(f"A name does not fit the terminal's or the database's encoding: {error}")
    except (KeyboardInterrupt, BrokenPipeError):
        sys.exit(1)
