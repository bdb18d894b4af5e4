;; A guest that does one step of the protocol in each export. A request is for `$answer`, with a constant `k`.
(module
  (import "rufus" "tier.threshold" (func $threshold (result i32)))
  (import "rufus" "tier.poll" (func $poll))
  (import "rufus" "tier.forget" (func $forget (param i32)))
  (import "rufus" "in.specialized" (func $in_specialized (result i32)))
  (type $entry (func (param i32 i32) (result i32)))
  (memory (export "memory") 1)
  (table 3 3 funcref)
  (elem (i32.const 1) $answer $throw)
  (global $calls (export "calls") (mut i32) (i32.const 0))
  (tag $thrown (param i32))
  (func (export "rufus.pending.head") (result i32) (i32.const 16))

  ;; Its digits are `k`, whether the code is provisional, and whether it is specialized.
  (func $answer (export "answer") (type $entry)
    (global.set $calls (i32.add (global.get $calls) (i32.const 1)))
    (i32.store (i32.const 20) (call $threshold))
    (i32.add (i32.mul (local.get 0) (i32.const 100)) (i32.mul (local.get 1) (i32.const 10)))
    (i32.add (call $in_specialized)))
  (func $throw (type $entry) (throw $thrown (local.get 0)))

  ;; The node lies just after its slot, and the arguments after that.
  (func (export "request") (param $slot i32) (param $func i32) (param $k i32)
    (i32.store (local.get $slot) (i32.const 1))
    (i32.store offset=8 (local.get $slot) (i32.load (i32.const 16)))
    (i32.store offset=24 (local.get $slot) (local.get $func))
    (i32.store offset=28 (local.get $slot) (i32.add (local.get $slot) (i32.const 40)))
    (i32.store offset=32 (local.get $slot) (i32.const 32))
    (i32.store offset=36 (local.get $slot) (local.get $slot))
    (i32.store offset=40 (local.get $slot) (i32.const 1))
    (i32.store offset=48 (local.get $slot) (local.get $k))
    (i64.store offset=56 (local.get $slot) (i64.const 0x8_0000_0001))
    (i32.store (i32.const 16) (i32.add (local.get $slot) (i32.const 8))))

  (func (export "call") (param $slot i32) (result i32)
    (block $caught (result i32)
      (try_table (result i32) (catch $thrown $caught)
        (call_indirect (type $entry) (i32.const 0) (i32.const 0) (i32.load (local.get $slot))))))

  (func (export "threshold") (result i32) (call $threshold))
  (func (export "poll") (call $poll))
  (func (export "forget") (param i32) (call $forget (local.get 0))))
