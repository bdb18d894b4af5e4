;; Two globals that rufus adds, in both kinds of code.
;; show: polyfill
(func $f (param $x i64) (result i64)
  (call $write.global.0 (i64.add (call $read.global.1) (local.get $x)))
  (call $write.global.1 (i64.const 4))
  (i64.sub (call $read.global.0) (call $read.global.1)))
