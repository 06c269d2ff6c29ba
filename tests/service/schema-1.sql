-- A database as the first release wrote it. Every later release must open it, so it is never edited.
PRAGMA user_version = 1;
BEGIN TRANSACTION;
CREATE TABLE acknowledgements (
        rollout INTEGER NOT NULL REFERENCES rollouts,
        router TEXT NOT NULL,
        state TEXT NOT NULL,
        at REAL NOT NULL,
        PRIMARY KEY (rollout, router)
    ) WITHOUT ROWID;
INSERT INTO "acknowledgements" VALUES(2,'a','confirmed',1.79775143425900435448e+09);
INSERT INTO "acknowledgements" VALUES(2,'b','confirmed',1.79775143425900483127e+09);
INSERT INTO "acknowledgements" VALUES(2,'c','confirmed',1.79775143425900459288e+09);
INSERT INTO "acknowledgements" VALUES(2,'g1','confirmed',1.79775143425900363921e+09);
INSERT INTO "acknowledgements" VALUES(2,'g2','confirmed',1.79775143425900506971e+09);
CREATE TABLE assignments (
        rollout INTEGER NOT NULL REFERENCES rollouts,
        router TEXT NOT NULL,
        instructions TEXT NOT NULL,
        needs_gateway TEXT,
        PRIMARY KEY (rollout, router)
    ) WITHOUT ROWID;
INSERT INTO "assignments" VALUES(1,'a','{"parent": "g1", "gateway": false, "radio": {}}','g1');
INSERT INTO "assignments" VALUES(1,'b','{"parent": "g2", "gateway": false, "radio": {}}','g2');
INSERT INTO "assignments" VALUES(1,'c','{"parent": "a", "gateway": false, "radio": {}}','g1');
INSERT INTO "assignments" VALUES(1,'g1','{"gateway": true, "radio": {}}',NULL);
INSERT INTO "assignments" VALUES(1,'g2','{"gateway": true, "radio": {}}',NULL);
INSERT INTO "assignments" VALUES(2,'b','{"pins": [{"flow": {"sources": ["10.99.0.3/32"]}, "via": "g2", "ttl": 59}, {"flow": {"targets": ["10.99.0.3/32"]}, "via": "c", "ttl": 31}], "rates": [{"neighbour": "g2", "rate_mbps": 2.0, "shares": [{"flow": {"sources": ["10.99.0.3/32"]}, "rate_mbps": 2.0}]}], "radio": {"frame_slots": 100, "frame_ms": 5.0, "send": [{"neighbour": "g2", "first_slot": 10, "slots": 10}], "receive": [{"neighbour": "c", "first_slot": 0, "slots": 10}]}}',NULL);
INSERT INTO "assignments" VALUES(2,'c','{"pins": [{"flow": {"sources": ["10.99.0.3/32"]}, "via": "b", "ttl": 60, "near_end": "10.99.0.3", "far_end": "10.99.0.5"}], "rates": [{"neighbour": "b", "rate_mbps": 2.0, "shares": [{"flow": {"sources": ["10.99.0.3/32"]}, "rate_mbps": 2.0}]}], "radio": {"frame_slots": 100, "frame_ms": 5.0, "send": [{"neighbour": "b", "first_slot": 0, "slots": 10}]}}',NULL);
INSERT INTO "assignments" VALUES(2,'g2','{"pins": [{"flow": {"targets": ["10.99.0.3/32"]}, "via": "b", "ttl": 32, "near_end": "10.99.0.5", "far_end": "10.99.0.3"}], "radio": {"frame_slots": 100, "frame_ms": 5.0, "receive": [{"neighbour": "b", "first_slot": 10, "slots": 10}]}}',NULL);
CREATE TABLE plans (
        id INTEGER PRIMARY KEY AUTOINCREMENT,
        created_at REAL NOT NULL,
        planner TEXT NOT NULL,
        document TEXT NOT NULL
    );
INSERT INTO "plans" VALUES(1,1.79775143415695548053e+09,'forest','{
  "format_version": 1,
  "planner": "forest",
  "method": "",
  "status": "feasible",
  "objective": null,
  "bound": null,
  "seconds": 0.0,
  "seed": 0,
  "settings": {},
  "reason": null,
  "warnings": [],
  "history": [],
  "gateways": [
    "g1",
    "g2"
  ],
  "parents": {
    "a": "g1",
    "b": "g2",
    "c": "a"
  },
  "service_level": null,
  "total_flow_mbps": null,
  "branch_fairness": null,
  "gateway_fairness": null,
  "bottlenecks": [],
  "unreachable": [],
  "closest": null
}
');
INSERT INTO "plans" VALUES(2,1.7977514342550487518e+09,'deadlines','{
  "format_version": 1,
  "planner": "deadlines",
  "method": "",
  "status": "feasible",
  "objective": null,
  "bound": null,
  "seconds": 0.0,
  "seed": 0,
  "settings": {},
  "reason": null,
  "warnings": [],
  "history": [],
  "deadlines_met": null,
  "flows": [
    {
      "id": "c",
      "path": [
        "c",
        "b",
        "g2"
      ],
      "quota_slots": [
        10.0,
        10.0
      ],
      "delay_ms": 5.0
    }
  ],
  "schedule": [
    {
      "source": "c",
      "target": "b",
      "offset_slots": 0,
      "duration_slots": 10
    },
    {
      "source": "b",
      "target": "g2",
      "offset_slots": 10,
      "duration_slots": 10
    }
  ]
}
');
CREATE TABLE rollouts (
        number INTEGER PRIMARY KEY,
        tag INTEGER NOT NULL,
        created_at REAL NOT NULL,
        origin TEXT NOT NULL,
        plans TEXT NOT NULL,
        previous INTEGER REFERENCES rollouts
    );
INSERT INTO "rollouts" VALUES(1,886079290,1.79775143416081738473e+09,'operator','{"forest": 1}',NULL);
INSERT INTO "rollouts" VALUES(2,1144514026,1.79775143425586223606e+09,'operator','{"deadlines": 2}',1);
DELETE FROM "sqlite_sequence";
INSERT INTO "sqlite_sequence" VALUES('plans',2);
COMMIT;
