SET statement_timeout = 0;
SET lock_timeout = 0;
SET idle_in_transaction_session_timeout = 0;
SET client_encoding = 'UTF8';
SET standard_conforming_strings = on;
SELECT pg_catalog.set_config('search_path', '', false);
SET check_function_bodies = false;
SET xmloption = content;
SET client_min_messages = warning;
SET row_security = off;
SET default_tablespace = '';
SET default_table_access_method = heap;
CREATE TABLE public.alembic_version (
    version_num character varying(32) NOT NULL
);
CREATE TABLE public.audits (
    topic text NOT NULL,
    partition integer NOT NULL,
    next_offset bigint NOT NULL,
    highest_sequence bigint NOT NULL
);
CREATE TABLE public.decisions (
    app text NOT NULL COLLATE pg_catalog."C",
    plan_id bigint NOT NULL,
    servers text,
    reasons text,
    asking_profit double precision
);
CREATE TABLE public.inventory (
    kind text NOT NULL COLLATE pg_catalog."C",
    id text NOT NULL COLLATE pg_catalog."C",
    body text,
    version bigint,
    revision bigint NOT NULL,
    changed_at double precision NOT NULL
);
CREATE TABLE public.lease (
    id integer NOT NULL,
    fence bigint NOT NULL,
    holder text,
    expires_at double precision NOT NULL
);
CREATE TABLE public.loads (
    server text NOT NULL COLLATE pg_catalog."C",
    region text NOT NULL COLLATE pg_catalog."C",
    state text NOT NULL COLLATE pg_catalog."C",
    tenth integer NOT NULL,
    body text NOT NULL
);
CREATE TABLE public.outbox (
    id bigint NOT NULL,
    channel text NOT NULL,
    size integer NOT NULL,
    messages bytea NOT NULL
);
CREATE SEQUENCE public.outbox_id_seq
    START WITH 1
    INCREMENT BY 1
    NO MINVALUE
    NO MAXVALUE
    CACHE 1;
ALTER SEQUENCE public.outbox_id_seq OWNED BY public.outbox.id;
CREATE TABLE public.plans (
    plan_id bigint NOT NULL,
    summary text NOT NULL,
    first_steps text NOT NULL
);
CREATE TABLE public.positions (
    topic text NOT NULL,
    partition integer NOT NULL,
    next_offset bigint NOT NULL,
    topic_id text,
    landmark_offset bigint,
    landmark_digest text
);
CREATE TABLE public.readers (
    replica text NOT NULL,
    expires_at double precision NOT NULL
);
CREATE TABLE public.state (
    id integer NOT NULL,
    revision bigint NOT NULL,
    solved_revision bigint NOT NULL,
    solved_policy text,
    unfinished boolean NOT NULL,
    plan_id bigint NOT NULL,
    summary text,
    gap_in_events text
);
ALTER TABLE ONLY public.outbox ALTER COLUMN id SET DEFAULT nextval('public.outbox_id_seq'::regclass);
INSERT INTO public.alembic_version VALUES ('0001');
INSERT INTO public.decisions VALUES ('blog', 1, '{"us":"us-2"}', NULL, NULL);
INSERT INTO public.decisions VALUES ('café', 1, '{"eu":"eu-2"}', NULL, NULL);
INSERT INTO public.decisions VALUES ('db', 1, '{"us":"us-1"}', NULL, NULL);
INSERT INTO public.decisions VALUES ('leaving', 1, '{"us":"us-2"}', NULL, NULL);
INSERT INTO public.decisions VALUES ('shop', 1, '{"eu":"eu-1","us":"us-1"}', NULL, NULL);
INSERT INTO public.decisions VALUES ('huge', 1, NULL, '[{"code":"too_large","detail":"it needs 64 cpu, and no server that can take it has more than 8","region":"us"}]', NULL);
INSERT INTO public.decisions VALUES ('maps', 1, NULL, '[{"code":"outbid","detail":"pinned apps hold the room that it needs"}]', NULL);
INSERT INTO public.decisions VALUES ('rival', 1, NULL, '[{"code":"adds_no_profit","detail":"its overlaps with placed apps cancel what it earns: it would add -5"}]', NULL);
INSERT INTO public.decisions VALUES ('shop-lite', 1, NULL, '[{"code":"group_limit","detail":"group acme is at its limit of 1"}]', NULL);
INSERT INTO public.decisions VALUES ('batch', 1, NULL, '[{"code":"outbid","detail":"other apps hold the room that it needs in us","region":"us"}]', 38.5);
INSERT INTO public.inventory VALUES ('limit', 'acme', '1', 2, 1, 1797751771.80663);
INSERT INTO public.inventory VALUES ('overlap', '["rival","shop"]', '25.0', NULL, 1, 1797751771.80663);
INSERT INTO public.inventory VALUES ('app', 'shop', '{"id":"shop","profit":120.5,"demand":{"eu":{"cpu":"3"},"us":{"cpu":"2.5","memory":"6442450944"}},"apart":"front","pinned":true,"groups":["acme"],"covers":["retail"]}', 7, 1, 1797751771.80663);
INSERT INTO public.inventory VALUES ('app', 'café', '{"id":"café","profit":9.0,"demand":{"eu":{"cpu":"1"}}}', NULL, 1, 1797751771.80663);
INSERT INTO public.inventory VALUES ('app', 'batch', '{"id":"batch","profit":2.0,"demand":{"us":{"cpu":"7.5"}}}', NULL, 1, 1797751771.80663);
INSERT INTO public.inventory VALUES ('server', 'us-3', '{"id":"us-3","region":"us","capacity":{"cpu":"4"},"state":"draining"}', NULL, 1, 1797751771.80663);
INSERT INTO public.inventory VALUES ('server', 'eu-1', '{"id":"eu-1","region":"eu","capacity":{"cpu":"4"}}', NULL, 1, 1797751771.80663);
INSERT INTO public.inventory VALUES ('app', 'blog', '{"id":"blog","profit":30.0,"demand":{"us":{"cpu":"1"}},"apart":"front"}', NULL, 1, 1797751771.80663);
INSERT INTO public.inventory VALUES ('app', 'shop-lite', '{"id":"shop-lite","profit":10.0,"demand":{"us":{"cpu":"1"}},"groups":["acme"]}', NULL, 1, 1797751771.80663);
INSERT INTO public.inventory VALUES ('app', 'rival', '{"id":"rival","profit":20.0,"demand":{"us":{"cpu":"1"}}}', NULL, 1, 1797751771.80663);
INSERT INTO public.inventory VALUES ('app', 'maps', '{"id":"maps","profit":15.0,"demand":{"eu":{"cpu":"2"}}}', NULL, 1, 1797751771.80663);
INSERT INTO public.inventory VALUES ('server', 'us-1', '{"id":"us-1","region":"us","capacity":{"cpu":"8","memory":"34359738368"},"labels":{"disk":"ssd"}}', 3, 1, 1797751771.80663);
INSERT INTO public.inventory VALUES ('server', 'us-2', '{"id":"us-2","region":"us","capacity":{"cpu":"8","memory":"34359738368"}}', NULL, 1, 1797751771.80663);
INSERT INTO public.inventory VALUES ('market', 'retail', '50.5', NULL, 1, 1797751771.80663);
INSERT INTO public.inventory VALUES ('app', 'huge', '{"id":"huge","profit":99.0,"demand":{"us":{"cpu":"64"}}}', NULL, 1, 1797751771.80663);
INSERT INTO public.inventory VALUES ('server', 'eu-3', NULL, 2, 2, 1797751773.736521);
INSERT INTO public.inventory VALUES ('app', 'old', NULL, 5, 2, 1797751773.736521);
INSERT INTO public.inventory VALUES ('app', 'leaving', NULL, NULL, 3, 1797751774.688629);
INSERT INTO public.inventory VALUES ('app', 'db', '{"id":"db","profit":60.0,"demand":{"us":{"cpu":"2"}},"selector":{"disk":"ssd"}}', NULL, 3, 1797751774.688629);
INSERT INTO public.inventory VALUES ('correction', 'db', '{}', NULL, 3, 1797751774.688629);
INSERT INTO public.inventory VALUES ('server', 'eu-2', NULL, NULL, 3, 1797751774.688629);
INSERT INTO public.inventory VALUES ('app', 'new', '{"id":"new","profit":7.0,"demand":{"us":{"cpu":"0.5"}}}', NULL, 3, 1797751774.688629);
INSERT INTO public.lease VALUES (1, 4, NULL, 0);
INSERT INTO public.loads VALUES ('eu-1', 'eu', 'active', 7, '{"id":"eu-1","region":"eu","state":"active","apps":1,"resources":{"cpu":{"used":3.0,"capacity":4.0}}}');
INSERT INTO public.loads VALUES ('eu-2', 'eu', 'cordoned', 5, '{"id":"eu-2","region":"eu","state":"cordoned","apps":1,"resources":{"cpu":{"used":1.0,"capacity":2.0}}}');
INSERT INTO public.loads VALUES ('us-1', 'us', 'active', 5, '{"id":"us-1","region":"us","state":"active","apps":2,"resources":{"cpu":{"used":4.5,"capacity":8.0},"memory":{"used":6442450944.0,"capacity":34359738368.0}}}');
INSERT INTO public.loads VALUES ('us-3', 'us', 'draining', 0, '{"id":"us-3","region":"us","state":"draining","apps":0,"resources":{"cpu":{"used":0.0,"capacity":4.0}}}');
INSERT INTO public.loads VALUES ('us-2', 'us', 'active', 2, '{"id":"us-2","region":"us","state":"active","apps":2,"resources":{"cpu":{"used":2.0,"capacity":8.0},"memory":{"used":0.0,"capacity":34359738368.0}}}');
INSERT INTO public.outbox VALUES (1, 'dead-letters', 1, '\x9193c403626164c4567b2274797065223a20226170702e726571756573746564222c202264617461223a207b226964223a2022626164222c202270726f666974223a20312c202264656d616e64223a207b227573223a2022324742227d7d7d9492a56572726f72c460646174612e64656d616e642e75733a2027324742272068617320616e20756e6b6e6f776e20756e69743b2077726974652027324769272028706f77657273206f66203130323429206f7220273247272028706f77657273206f6620313030302992a5746f706963c40b6d6b63702e6576656e747392a9706172746974696f6ec4013492a66f6666736574c40134');
INSERT INTO public.outbox VALUES (2, 'plans', 1, '\x9193c0c502527b22706c616e5f6964223a312c2270617274223a312c227061727473223a312c22637265617465645f6174223a22323032362d31322d32305430373a32393a33332e3238303232315a222c2270726f666974223a3238302e302c2275707065725f626f756e64223a3238302e302c22676170223a302e302c227374657073223a5b7b22616374696f6e223a227374617274222c22617070223a22626c6f67222c22726567696f6e223a227573222c22736572766572223a2275732d32227d2c7b22616374696f6e223a2273746f70222c22617070223a22626c6f67222c22726567696f6e223a227573222c22736572766572223a2275732d33227d2c7b22616374696f6e223a227374617274222c22617070223a226462222c22726567696f6e223a227573222c22736572766572223a2275732d31227d2c7b22616374696f6e223a227374617274222c22617070223a226c656176696e67222c22726567696f6e223a227573222c22736572766572223a2275732d32227d2c7b22616374696f6e223a227374617274222c22617070223a226f6c64222c22726567696f6e223a227573222c22736572766572223a2275732d32227d5d2c22636f7272656374696f6e73223a5b7b22617070223a22626c6f67222c2272756e6e696e675f6f6e223a7b227573223a2275732d33227d7d2c7b22617070223a22636166c3a9222c2272756e6e696e675f6f6e223a7b226575223a2265752d32227d7d2c7b22617070223a2273686f70222c2272756e6e696e675f6f6e223a7b227573223a2275732d31222c226575223a2265752d31227d7d5d7d90');
INSERT INTO public.outbox VALUES (3, 'placements', 11, '\x9b93c404626c6f67c4447b22617070223a22626c6f67222c22706c616e5f6964223a312c22737461747573223a22706c61636564222c2273657276657273223a7b227573223a2275732d32227d7d9093c405636166c3a9c4457b22617070223a22636166c3a9222c22706c616e5f6964223a312c22737461747573223a22706c61636564222c2273657276657273223a7b226575223a2265752d32227d7d9093c4026462c4427b22617070223a226462222c22706c616e5f6964223a312c22737461747573223a22706c61636564222c2273657276657273223a7b227573223a2275732d31227d7d9093c4076c656176696e67c4477b22617070223a226c656176696e67222c22706c616e5f6964223a312c22737461747573223a22706c61636564222c2273657276657273223a7b227573223a2275732d32227d7d9093c4036f6c64c4437b22617070223a226f6c64222c22706c616e5f6964223a312c22737461747573223a22706c61636564222c2273657276657273223a7b227573223a2275732d32227d7d9093c40473686f70c4507b22617070223a2273686f70222c22706c616e5f6964223a312c22737461747573223a22706c61636564222c2273657276657273223a7b226575223a2265752d31222c227573223a2275732d31227d7d9093c4056261746368c4937b22617070223a226261746368222c22706c616e5f6964223a312c22737461747573223a2272656a6563746564222c22726561736f6e73223a5b7b22636f6465223a226f7574626964222c2264657461696c223a226f74686572206170707320686f6c642074686520726f6f6d2074686174206974206e6565647320696e207573222c22726567696f6e223a227573227d5d7d9093c40468756765c4a87b22617070223a2268756765222c22706c616e5f6964223a312c22737461747573223a2272656a6563746564222c22726561736f6e73223a5b7b22636f6465223a22746f6f5f6c61726765222c2264657461696c223a226974206e65656473203634206370752c20616e64206e6f2073657276657220746861742063616e2074616b6520697420686173206d6f7265207468616e2038222c22726567696f6e223a227573227d5d7d9093c4046d617073c47f7b22617070223a226d617073222c22706c616e5f6964223a312c22737461747573223a2272656a6563746564222c22726561736f6e73223a5b7b22636f6465223a226f7574626964222c2264657461696c223a2270696e6e6564206170707320686f6c642074686520726f6f6d2074686174206974206e65656473227d5d7d9093c405726976616cc4a47b22617070223a22726976616c222c22706c616e5f6964223a312c22737461747573223a2272656a6563746564222c22726561736f6e73223a5b7b22636f6465223a22616464735f6e6f5f70726f666974222c2264657461696c223a22697473206f7665726c617073207769746820706c6163656420617070732063616e63656c2077686174206974206561726e733a20697420776f756c6420616464202d35227d5d7d9093c40973686f702d6c697465c4817b22617070223a2273686f702d6c697465222c22706c616e5f6964223a312c22737461747573223a2272656a6563746564222c22726561736f6e73223a5b7b22636f6465223a2267726f75705f6c696d6974222c2264657461696c223a2267726f75702061636d6520697320617420697473206c696d6974206f662031227d5d7d90');
INSERT INTO public.outbox VALUES (4, 'plans', 1, '\x9193c0c4be7b22706c616e5f6964223a322c2270617274223a312c227061727473223a312c22637265617465645f6174223a22323032362d31322d32305430373a32393a33342e3136353534305a222c2270726f666974223a3237352e302c2275707065725f626f756e64223a3237352e302c22676170223a302e302c227374657073223a5b7b22616374696f6e223a2273746f70222c22617070223a226f6c64222c22726567696f6e223a227573222c22736572766572223a2275732d32227d5d7d90');
INSERT INTO public.outbox VALUES (5, 'placements', 1, '\x9193c4036f6c64c090');
INSERT INTO public.plans VALUES (1, '{"plan_id":1,"solved_at":"2026-12-20T07:29:33.280221Z","profit":280.0,"upper_bound":280.0,"gap":0.0,"case":"non-monotone, matroid, outside the table","held_back":false,"servers":6,"placed":6,"rejected":5,"rejected_by_reason":{"adds_no_profit":1,"group_limit":1,"outbid":2,"too_large":1},"starts":4,"stops":1,"moves":1,"evictions":0,"regions":{"eu":{"cpu":{"used":4.0,"capacity":6.5,"price":5.999999999999999}},"us":{"cpu":{"used":7.5,"capacity":16.0,"price":0.0},"memory":{"used":6442450944.0,"capacity":68719476736.0,"price":0.0}}},"stages":[{"name":"greedy","profit":280.0,"seconds":0.6279},{"name":"rounding","profit":280.0,"seconds":1.2293},{"name":"polish","profit":280.0,"seconds":1.3051}]}', '[{"action":"start","app":"blog","region":"us","server":"us-2"},{"action":"stop","app":"blog","region":"us","server":"us-3"},{"action":"start","app":"db","region":"us","server":"us-1"},{"action":"start","app":"leaving","region":"us","server":"us-2"},{"action":"start","app":"old","region":"us","server":"us-2"}]');
INSERT INTO public.plans VALUES (2, '{"plan_id":2,"solved_at":"2026-12-20T07:29:34.165540Z","profit":275.0,"upper_bound":275.0,"gap":0.0,"case":"non-monotone, matroid, outside the table","held_back":false,"servers":5,"placed":5,"rejected":5,"rejected_by_reason":{"adds_no_profit":1,"group_limit":1,"outbid":2,"too_large":1},"starts":0,"stops":1,"moves":0,"evictions":0,"regions":{"eu":{"cpu":{"used":4.0,"capacity":6.0,"price":6.0}},"us":{"cpu":{"used":6.5,"capacity":16.0,"price":0.0},"memory":{"used":6442450944.0,"capacity":68719476736.0,"price":0.0}}},"stages":[{"name":"greedy","profit":275.0,"seconds":0.0294},{"name":"rounding","profit":275.0,"seconds":0.1347},{"name":"polish","profit":275.0,"seconds":0.1964}]}', '[{"action":"stop","app":"old","region":"us","server":"us-2"}]');
INSERT INTO public.positions VALUES ('mkcp.events', 3, 0, NULL, NULL, NULL);
INSERT INTO public.positions VALUES ('mkcp.events', 0, 7, NULL, 5, '41bb5cac7960b72b91cb5817');
INSERT INTO public.positions VALUES ('mkcp.events', 4, 6, NULL, 4, '851a7a4791c73cace04dc93a');
INSERT INTO public.positions VALUES ('mkcp.events', 1, 3, NULL, 1, '3012b07fe6556b5974f04d96');
INSERT INTO public.positions VALUES ('mkcp.events', 2, 6, NULL, 3, '47eb603531985fd641a20cca');
INSERT INTO public.positions VALUES ('mkcp.events', 5, 5, NULL, 3, 'edf18933abee0a9be79d2f89');
INSERT INTO public.state VALUES (1, 3, 2, '{"move_cost":0.01,"evict_cost":0.1,"max_disrupted":"10%"}', false, 2, '{"plan_id":2,"solved_at":"2026-12-20T07:29:34.165540Z","profit":275.0,"upper_bound":275.0,"gap":0.0,"case":"non-monotone, matroid, outside the table","held_back":false,"servers":5,"placed":5,"rejected":5,"rejected_by_reason":{"adds_no_profit":1,"group_limit":1,"outbid":2,"too_large":1},"starts":0,"stops":1,"moves":0,"evictions":0,"regions":{"eu":{"cpu":{"used":4.0,"capacity":6.0,"price":6.0}},"us":{"cpu":{"used":6.5,"capacity":16.0,"price":0.0},"memory":{"used":6442450944.0,"capacity":68719476736.0,"price":0.0}}},"stages":[{"name":"greedy","profit":275.0,"seconds":0.0294},{"name":"rounding","profit":275.0,"seconds":0.1347},{"name":"polish","profit":275.0,"seconds":0.1964}]}', NULL);
SELECT pg_catalog.setval('public.outbox_id_seq', 5, true);
ALTER TABLE ONLY public.alembic_version
    ADD CONSTRAINT alembic_version_pkc PRIMARY KEY (version_num);
ALTER TABLE ONLY public.audits
    ADD CONSTRAINT audits_pkey PRIMARY KEY (topic, partition);
ALTER TABLE ONLY public.decisions
    ADD CONSTRAINT decisions_pkey PRIMARY KEY (app);
ALTER TABLE ONLY public.inventory
    ADD CONSTRAINT inventory_pkey PRIMARY KEY (kind, id);
ALTER TABLE ONLY public.lease
    ADD CONSTRAINT lease_pkey PRIMARY KEY (id);
ALTER TABLE ONLY public.loads
    ADD CONSTRAINT loads_pkey PRIMARY KEY (server);
ALTER TABLE ONLY public.outbox
    ADD CONSTRAINT outbox_pkey PRIMARY KEY (id);
ALTER TABLE ONLY public.plans
    ADD CONSTRAINT plans_pkey PRIMARY KEY (plan_id);
ALTER TABLE ONLY public.positions
    ADD CONSTRAINT positions_pkey PRIMARY KEY (topic, partition);
ALTER TABLE ONLY public.readers
    ADD CONSTRAINT readers_pkey PRIMARY KEY (replica);
ALTER TABLE ONLY public.state
    ADD CONSTRAINT state_pkey PRIMARY KEY (id);
CREATE INDEX inventory_by_revision ON public.inventory USING btree (revision);
CREATE INDEX inventory_tombstones ON public.inventory USING btree (changed_at) WHERE (body IS NULL);
CREATE INDEX outbox_by_channel ON public.outbox USING btree (channel, id);
