;; The request falls back. The polyfill serves, and traps from index 256 on.
(func $f (param $index i64) (result i64)
  (call $write.reg (i64.const 3) (i64.const 9))
  (call $read.reg (local.get $index)))
