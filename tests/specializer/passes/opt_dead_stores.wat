;; A store is dead if another covers it before a load could see it.
;; without: strict
(func $f (param $p i32) (param $q i32) (result i32)
  (i32.store (local.get $p) (i32.const 1))
  (i32.store (local.get $p) (i32.const 2))
  (i32.load (local.get $q))
  (i32.store (local.get $p) (i32.const 3)))
