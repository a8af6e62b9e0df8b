"""SQLAlchemy with sqlalchemy-spanner: the ORM, reflection and an Alembic migration."""

import datetime
import decimal

import pytest
import sqlalchemy as sa
from alembic import command
from alembic.config import Config
from sqlalchemy import orm

from tests.api.raw import unique
from tests.clients.bank import connect

# The dialect's own use of what SQLAlchemy and its driver have deprecated.
pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning")

ENVIRONMENT = """
from alembic import context
from alembic.ddl.impl import DefaultImpl

class SpannerImpl(DefaultImpl):
    __dialect__ = "spanner+spanner"

context.configure(connection=context.config.attributes["connection"], version_table_pk=False)
with context.begin_transaction():
    context.run_migrations()
"""
REVISION = """
import sqlalchemy as sa
from alembic import op

revision, down_revision = "tiers", None

def upgrade():
    op.add_column("customers", sa.Column("tier", sa.String(10)))
    op.alter_column("customers", "name", type_=sa.String(200), existing_nullable=False)
    op.create_index("customers_by_tier", "customers", ["tier"])
    op.create_table("notes", sa.Column("id", sa.Integer, primary_key=True, autoincrement=False))
    op.execute("UPDATE customers SET tier = IF(name = 'Ada', 'gold', 'plain') WHERE TRUE")

def downgrade():
    op.drop_table("notes")
    op.drop_index("customers_by_tier")
    op.drop_column("customers", "tier")
"""


class Base(orm.DeclarativeBase):
    pass


class Customer(Base):
    __tablename__ = "customers"
    id: orm.Mapped[int] = orm.mapped_column(sa.BigInteger, sa.Identity(), primary_key=True)
    name: orm.Mapped[str] = orm.mapped_column(sa.String(50), index=True, unique=True)
    joined: orm.Mapped[datetime.date | None]
    orders: orm.Mapped[list["Order"]] = orm.relationship(cascade="all, delete-orphan")


class Order(Base):
    __tablename__ = "orders"
    __table_args__ = (sa.CheckConstraint("total >= 0", name="not_negative"),)
    id: orm.Mapped[int] = orm.mapped_column(sa.Sequence("order_ids"), primary_key=True)
    customer_id = orm.mapped_column(sa.ForeignKey("customers.id", name="placed_by"), nullable=False)
    total: orm.Mapped[decimal.Decimal]
    paid: orm.Mapped[bool] = orm.mapped_column(server_default=sa.text("FALSE"))


@pytest.fixture
def engine(endpoint):
    client = connect(endpoint)
    database = client.instance("default").database(unique("shop"))
    database.create().result(60)
    engine = sa.create_engine(
        f"spanner+spanner:///{database.name}", connect_args={"client": client}
    )
    Base.metadata.create_all(engine)
    with orm.Session(engine) as session, session.begin():
        orders = [Order(total=decimal.Decimal(total)) for total in ("9.5", "20")]
        session.add(Customer(name="Ada", joined=datetime.date(2024, 2, 29), orders=orders))
        session.add(Customer(name="Grace"))
    yield engine
    engine.dispose()


def test_the_orm_queries_changes_and_deletes(engine):
    spent = sa.func.coalesce(sa.func.sum(Order.total), 0).label("spent")
    report = sa.select(Customer.name, spent).outerjoin(Order).group_by(Customer.name)
    with orm.Session(engine) as session:
        assert session.execute(report.order_by(spent.desc())).all() == [("Ada", 29.5), ("Grace", 0)]

        big_spenders = sa.select(Customer).where(Customer.orders.any(Order.total > 10))
        ada = session.scalars(big_spenders.options(orm.selectinload(Customer.orders))).one()
        assert (ada.joined.day, [order.paid for order in ada.orders]) == (29, [False, False])
        min(ada.orders, key=lambda order: order.total).paid = True
        session.commit()
        assert session.scalars(sa.select(Order.total).where(Order.paid)).all() == [9.5]

        second = sa.select(Customer.name).order_by(Customer.name).limit(1).offset(1)
        assert session.scalar(second.where(Customer.name.like("%a%"))) == "Grace"

        session.delete(session.get(Customer, ada.id, with_for_update=True))
        session.commit()
        assert session.scalar(sa.select(sa.func.count()).select_from(Order)) == 0


def test_constraints_refuse_what_the_orm_sends(engine):
    for wrong, name in [
        (Customer(name="Ada"), "ix_customers_name"),
        (Order(customer_id=-1, total=decimal.Decimal(1)), "placed_by"),
        (Customer(name="Alan", orders=[Order(total=decimal.Decimal(-1))]), "not_negative"),
    ]:
        with pytest.raises(sa.exc.IntegrityError, match=name), orm.Session(engine) as session:
            session.add(wrong)
            session.commit()


def test_reflection_finds_what_was_declared_and_drop_all_removes_it(engine):
    reflected = sa.MetaData()
    reflected.reflect(engine)
    customers, orders = reflected.tables["customers"], reflected.tables["orders"]
    assert [(each.name, str(each.type), each.nullable) for each in customers.columns] == [
        ("id", "BIGINT", False),
        ("name", "VARCHAR(50)", False),
        ("joined", "DATE", True),
    ]
    assert [column.name for column in orders.primary_key] == ["id"]
    assert [(key.name, key.column) for key in orders.foreign_keys] == [
        ("placed_by", customers.c.id)
    ]
    assert [(each.name, each.unique) for each in customers.indexes] == [("ix_customers_name", True)]
    assert sa.inspect(engine).get_sequence_names() == ["order_ids"]

    Base.metadata.drop_all(engine)
    assert sa.inspect(engine).get_table_names() == []


def test_an_alembic_migration_goes_up_and_down(engine, tmp_path):
    (tmp_path / "versions").mkdir()
    (tmp_path / "versions/tiers.py").write_text(REVISION)
    (tmp_path / "env.py").write_text(ENVIRONMENT)
    config = Config()
    config.set_main_option("script_location", str(tmp_path))
    with engine.connect() as connection:
        config.attributes["connection"] = connection
        command.upgrade(config, "head")
        tiers = sa.text("SELECT name, tier FROM customers@{FORCE_INDEX=customers_by_tier}")
        assert sorted(connection.execute(tiers)) == [("Ada", "gold"), ("Grace", "plain")]
        assert connection.scalar(sa.text("SELECT version_num FROM alembic_version")) == "tiers"
        connection.commit()
        command.downgrade(config, "base")
    inspector = sa.inspect(engine)
    assert sorted(inspector.get_table_names()) == ["alembic_version", "customers", "orders"]
    assert [each["name"] for each in inspector.get_columns("customers")] == ["id", "name", "joined"]
