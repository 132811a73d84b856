-- A database of format 1. Every later release must open it: never edit this file.
PRAGMA application_id = 1297043268;
PRAGMA user_version = 1;
CREATE TABLE meta (secret BLOB NOT NULL);
CREATE TABLE journal (number INTEGER PRIMARY KEY, crc32 INTEGER NOT NULL, changes BLOB NOT NULL);
INSERT INTO meta VALUES (zeroblob(32));
INSERT INTO journal VALUES (1, 3295287917, CAST('[{"put":[{"id":"video","user":"bob","rate_bps":13000000,"match":{"eth_src":"AgAAAAAB","eth_dst":"AgAAAAAC","eth_type":2048,"vlan_vid":7,"vlan_pcp":3,"ip_src":"CgAAAA==","ip_src_len":24,"ip_dst":"CgAABA==","ip_dst_len":32,"ip_dscp":46,"ip_proto":17,"l4_src":1000,"l4_dst":5201},"path":[[1,4]],"ttl":300.0,"expires_at":1800000000.0},{"id":"d1","user":"u1","rate_bps":1000,"match":{"eth_type":2048,"ip_dst":"AAAAAQ==","ip_dst_len":32}}],"capacities":[[[1,4],10000000],[[2,1],5]]}]' AS BLOB));
INSERT INTO journal VALUES (2, 267799890, CAST('[{"delete":["d1"],"capacities":[[[2,1],null]],"settings":{"rule":"cel"},"facts":{"note":"a2VwdA=="}}]' AS BLOB));
