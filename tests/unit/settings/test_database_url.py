import pytest
from psycopg.conninfo import conninfo_to_dict

from mkcp_service.errors import InputError
from mkcp_service.settings import DatabaseSettings
from mkcp_service.store.database import Database


@pytest.mark.parametrize(
    "text",
    [
        "postgresql://u:s3cret@one:5432,two:6432/db",
        "postgres://u:s3,cret@one,two:6432,three/db?sslmode=require",
        "postgresql://u:s3cret%40@[::1]:5432,127.0.0.1/db",
        "postgresql://%2Frun%2Fpostgresql:5433,two/db",
    ],
)
def test_a_list_of_hosts_means_what_it_means_to_libpq(text):
    url = DatabaseSettings(text).url()
    login = url.translate_connect_args(username="user", database="dbname")
    assert login | dict(url.query) == conninfo_to_dict(text)


def test_messages_name_the_hosts_and_no_password():
    url = DatabaseSettings("postgresql://u:s3cret@one:1,two:2/db?sslpassword=s3cret").url()
    assert str(Database(url)) == "postgresql://u:***@/db?host=one,two&port=1,2"


@pytest.mark.parametrize(
    ("rest", "message"),
    [
        ("@one:1,two:x/db", "host 2 of the list"),
        ("@one:1,/db", "host 2 of the list"),
        ("@one:70000,two/db", "host 1 of the list"),
        ("@one, two/db", "host 2 of the list"),
        ("@one,two/db?port=1", "not both"),
        (",more/db", "host 1 of the list"),
        ("@x,y@one,two/db", "%40"),
    ],
)
def test_a_bad_list_is_refused_without_the_password(rest, message):
    with pytest.raises(InputError, match=message) as raised:
        DatabaseSettings(f"postgresql://u:s3cret{rest}")
    assert "s3cret" not in str(raised.value)
