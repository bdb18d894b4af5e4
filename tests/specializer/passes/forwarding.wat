;; What was computed or stored is reused, until a store that may overlap it.
;; without: forwarding
(func $f (param $p i32) (param $q i32) (result i32 i32)
  (i32.store (local.get $p) (i32.mul (local.get $q) (local.get $q)))
  (i32.store offset=4 (local.get $p) (i32.mul (local.get $q) (local.get $q)))
  (i32.load (local.get $p))
  (i32.store8 (local.get $q) (i32.const 1))
  (i32.load (local.get $p)))
