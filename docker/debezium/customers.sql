CREATE TABLE customers (
    id integer PRIMARY KEY,
    name text NOT NULL,
    email text,
    born date,
    visits integer NOT NULL DEFAULT 0
);
INSERT INTO customers (id, name, email, born) VALUES
    (1, 'Ann Lee', 'ann@home.example', '1961-04-12'),
    (2, 'Ann Lee', 'alee@work.example', '1961-04-12');
