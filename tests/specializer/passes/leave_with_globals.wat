;; A side exit passes the specialization globals. Before a call to a helper that reads them, it only marks a cold path.
;; globals: 7 8
(func $helper (result i64) (call $read.specialization.global (i32.const 1)))
(func $f (param $x i32) (result i64)
  (if (i32.eq (local.get $x) (i32.const 5)) (then (call $leave)))
  (i64.store (i32.const 8) (call $helper))
  (if (local.get $x) (then (call $leave)))
  (call $read.specialization.global (i32.const 0)))
