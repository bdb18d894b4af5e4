;; A store to a field of one kind leaves what is known of another kind's.
;; without: fields
(func $f (param $p i32) (param $q i32) (result i32) (local $first i32)
  (local.set $p (call $object (i32.and (local.get $p) (i32.const 0xf0)) (i32.const 1)))
  (local.set $q (call $object (i32.or (i32.and (local.get $q) (i32.const 0xf0)) (i32.const 0x100)) (i32.const 2)))
  (local.set $first (i32.load (local.get $p)))
  (i32.store (local.get $q) (i32.const 7))
  (i32.add (local.get $first) (i32.load (local.get $p))))
