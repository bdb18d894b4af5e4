//! The grammar of random Lua programs. In a production, `$name` stands for a rule and `$unique` for a number.
//!
//! The same variables exist everywhere, and a production declares one only to shadow it. Each holds one kind of value,
//! so most programs run to their end:
//!
//! | Variables | Kind |
//! |---|---|
//! | `i`, `j`, the upvalue `u`, the global `G` | integers |
//! | `n`, `m` | numbers |
//! | `s` | a string |
//! | `l` | a *list*: a table with no string keys, so native Lua's border and order of keys are always the same |
//! | `r` | a *record*: any other table. Its border and order of keys reach the output only through `dump` |
//! | `f` | a function that takes an integer and any value |
//! | `v`, `w` | anything |
//!
//! No key is hashed by its address, strings are cut short, and whatever is not bounded calls `tick`.

pub struct Rule {
    pub name: &'static str,
    /// The productions that end a derivation. The first is the simplest, and is allowed everywhere.
    pub leaves: &'static [&'static str],
    pub branches: &'static [&'static str],
}

const fn rule(name: &'static str, leaves: &'static [&'static str], branches: &'static [&'static str]) -> Rule {
    Rule { name, leaves, branches }
}

#[rustfmt::skip]
pub const RULES: &[Rule] = &[
    rule("small", &["1", "2", "3", "0", "4", "5", "(i % 6)", "(j & 7)"], &[]),
    rule("corner", &[
        "-1", "-2", "255", "0x7fffffff", "0x80000000", "(1 << 32)", "((1 << 32) + 2)", "(2 - (1 << 32))",
        "((1 << 53) + 1)", "math.maxinteger", "math.mininteger", "63", "64",
    ], &[]),
    rule("position", &["$small", "$small", "$corner", "i"], &[]),
    rule("int_variable", &["i", "j", "u", "G"], &[]),
    rule("int", &["1", "i", "j", "$int_variable", "$small", "$corner"], &[
        "($int + $int)", "($int - $int)", "($int * $int)", "(- $int)", "(~ $int)", "($int $bitwise $int)",
        "($int $division ($int | 1))", "($int $division 3)", "($int $division -2)", "#l", "#$string",
        "math.abs($int)", "math.max($int, $int)", "math.min($int, $int)", "(math.tointeger($number) or 0)",
        "(s:byte($position) or 0)", "select('#', $values)", "($condition and $int or $int)",
    ]),
    rule("bitwise", &["&", "|", "~", "<<", ">>"], &[]),
    rule("division", &["//", "%"], &[]),
    rule("number", &["0.5", "n", "m", "n", "m", "i", "$float"], &[
        "($number $arithmetic $number)", "($number $arithmetic $number)", "($number $division ($number + 0.0))",
        "($number $division 2.5)", "(- $number)", "($number ^ 2)", "$int", "math.floor($number)",
        "math.ceil($number)", "math.abs($number)", "math.sqrt($number)", "math.max($number, $number)",
        "math.min($number, $number)", "(tonumber($any) or 1)",
    ]),
    rule("float", &["2.0", "-0.0", "1e308", "(0/0)", "(1/0)", "2^53", "2^63", "(-2^63)", "0.1", "(-7.5)"], &[]),
    rule("arithmetic", &["+", "-", "*", "/"], &[]),
    rule("string", &[
        "('a')", "s", "s", "('')", "('12')", "('x y,z')", "('a string that is too long to be interned by Lua')",
    ], &[
        "($string .. $int .. $string):sub(-48)", "$string:sub($position)", "$string:sub($position, $position)",
        "$string:rep($small, ','):sub(1, 48)", "$string:upper()", "$string:reverse()", "text($any):sub(1, 48)",
        "type($any)", "string.char($int & 127)", "('%5d|%.3s'):format($int, type($any))",
        "($string:match($pattern, $position) or 'none')", "($string:gsub($pattern, '<%0>', $position)):sub(1, 48)",
        "($string:gsub($pattern, $replacement)):sub(1, 48)", "s:sub(i, i)",
    ]),
    rule("pattern", &["'l'", "'%a+'", "'$anchor$item$item$ending'", "'$item($item$item)$item'", "'$anchor$item'"], &[]),
    rule("wild_pattern", &["'$anchor$item$flaw$item$ending'", "'$item$flaw'", "'($item)$item%1'", "'()$item()'"], &[]),
    rule("anchor", &["", "", "^"], &[]),
    rule("ending", &["", "", "$"], &[]),
    rule("item", &["$class", "$class$repetition", "$class$repetition", "($class$repetition)", "%f[%w]", "%bll"], &[]),
    rule("class", &["l", "o", " ", ".", ".", "%a", "%d", "%S", "%w", "%p", "[^,]", "[a-l]", "[%s\\0]", "[^%z]"], &[]),
    rule("repetition", &["*", "+", "-", "?"], &[]),
    rule("flaw", &["(", ")", "%", "[", "[^", "%b", "%f", "%2", "%0", "]", "^", "*"], &[]),
    rule("replacement", &["'<%0>'", "'-'", "''", "{ l = 'L', o = false }", "string.upper"], &[]),
    rule("conversion", &["%$flags$letter", "%$flags$letter", "%s", "%d", "%%", " and "], &[]),
    rule("flags", &["", "", "5", "-4", "03", ".2", "8.3", "+"], &[]),
    rule("letter", &["d", "x", "c", "s", "q", "i", "y"], &[]),
    rule("packed", &["b", "B", ">I2", "<i3", "=i4", "j", "s1", "z", "!4i4"], &[]),
    rule("order", &["<", "<=", ">", ">=", "==", "~="], &[]),
    rule("condition", &["v", "i < 3", "i % 2 == 0", "w", "n > 1"], &[
        "$int $order $int", "$number $order $number", "$int $order $float", "i $order i + 0.0",
        "$string $order $string", "$any == $any", "$any ~= $any", "rawequal($any, $any)", "not ($condition)",
        "($condition and $condition)", "($condition or $condition)",
    ]),
    rule("near", &["i, n", "i, i + 0.0", "i // 1.0, i", "$int, $number", "n, $float", "i, $corner"], &[]),
    rule("field", &["x", "y", "z", "name", "next"], &[]),
    rule("index", &["1", "$small", "$small", "i % 12", "#l", "#l + 1", "#l + 1", "2.0", "$corner", "0.5"], &[]),
    rule("key", &["'x'", "'$field'", "$small", "i", "s", "'k' .. j % 5", "true", "1.5"], &[]),
    rule("any", &["v", "w", "v", "nil", "false", "i", "n", "s", "1", "r.$field", "l[$index]"], &[
        "$int", "$number", "$string", "($condition)", "$list", "$record", "r[$key]", "rawget(r, $key)", "($call)",
        "($any or $any)", "($any and $any)", "(...)", "getmetatable($any)", "collect($any)",
    ]),
    rule("values", &["v", "i, v", "nil, w, nil", "...", "i, ..."], &[
        "$any, $values", "$any, $values", "$call", "table.unpack(l)", "table.unpack(l, $small, $small)",
        "select($small + 1, $values)", "next(l)", "s:byte($position, $position)", "s:find($pattern, $position)",
    ]),
    rule("call", &["f(i, v)"], &[
        "f($int, $values)", "f($int)", "pcall(f, $int, $any)", "pcall($function, $int, $values)",
        "$function($int, $any)", "xpcall($function, text, $int)", "coroutine.yield($values)",
        "coroutine.wrap($function)($int, $values)",
    ]),
    rule("function", &["f"], &[
        "(function(i, v) tick() $body end)", "(function(j) tick() $body end)",
        "(function(j, ...) tick() $vararg_body end)",
    ]),
    rule("list", &["l", "{}", "{ 1, 2, 3 }", "{ nil, v, w, 4 }"], &[
        "{ $values }", "{ $any, $any, $any, $values }", "{ [$small] = $any, [$small] = $any, $any }",
        "setmetatable({ $values }, { __index = function(_, k) return k == 3 and k or nil end })",
    ]),
    rule("record", &["r", "{}", "{ x = v, y = w }", "{ v, 2, name = s, next = nil }"], &[
        "{ $field = $any, $field = $any, $field = $any }", "{ $field = $any, [$key] = $any, $values }",
        "setmetatable({ $field = $any }, $metatable)", "setmetatable({}, $metatable)",
    ]),
    rule("metatable", &["{ __index = r }", "{ __newindex = r, __index = r }", "{ __index = l }"], &[
        "{ __index = $record }", "{ __index = function(_, w) tick() $body end }",
        "{ __newindex = function(t, k, v) tick() rawset(t, k, v) $body end }",
        "{ $event = function(v, w) tick() $body end, __index = r }",
    ]),
    rule("event", &["__add", "__eq", "__lt", "__le", "__call", "__unm", "__band", "__idiv", "__concat"], &[]),

    // These often fail.
    rule("risky", &["v + 1"], &[
        "$any $arithmetic $any", "$any $division $any", "$int $division $int", "$any $bitwise $any", "$any $order $any",
        "- $any", "v.$field", "v[$small]", "w:len()", "s:$field()", "r.$field.$field", "r .. s", "math.floor($any)",
        "assert($values)", "error($any)", "error($string, $small)", "select($position, $values)",
        "table.concat(l, ',', $position, $small) and 1", "string.char($int)", "utf8.len(s, $position, $position)",
        "utf8.codepoint(s, $position, $position)", "utf8.offset(s, $position, $position)",
        "string.unpack('B', s, $position)", "string.unpack('s8', string.pack('j', $position) .. s)",
        "string.pack('<i3 J s8', $small, $int, s)", "s:gmatch($pattern, $position)()", "table.remove(l, $position)",
        "table.insert(l, $position, $any)", "$string:find($wild_pattern, $position)", "$string:match($wild_pattern)",
        "$string:gsub($wild_pattern, $replacement)", "$string:gmatch($wild_pattern)()", "v()", "r.$field()",
        "('$conversion$conversion'):format($int, $string)", "('$conversion$conversion'):format($string, $int)",
        "string.pack('$packed $packed', $small, $string)", "string.unpack('$packed $packed', $string, $small)",
    ]),

    // Stores that remove no key, so that the border does not depend on the hashes of strings.
    rule("growth", &["t[$small] = 1", "t[$small + 3] = i", "t[#t + 1] = s", "t.$field = 1", "t['k' .. i] = n"], &[
        "$growth; $growth", "t[true] = 1; $growth",
        "for k = 1, 6 do t[(k * $int + i) % 11 + 1] = k; j = j * 3 + #t end",
    ]),
    rule("fresh", &["{}", "{ v, w }", "{ nil, i }", "{ x = v, y = w }", "{ nil, v, 3, z = w }", "{ $values }"], &[]),

    rule("statement", &[
        "show(i, v)", "$int_variable = $int", "i = $int", "n = $number", "m = $number", "s = $string", "v = $any",
        "w = $any", "show($values)", "show($int, $number)", "r.$field = $any", "r[$key] = $any", "r.$field = nil",
        "l[$index] = $any", "l[$index] = nil", "table.insert(l, $any)", "w = table.remove(l)", "v, w = $values",
        "i, j, n, m = j, i, m, n", "local j = $int", "local m, w = $number, $values", "l = $list", "r = $record",
        "show($condition)", "if $condition then break end", "if $condition then coroutine.yield(i) end", "w = $call",
    ], &[
        "if $condition then $block end",
        "if $condition then $block elseif $condition then $block else $block end",
        "if i > 4 and $condition then return $values end",
        "for i = 1, $small do $loop end",
        "for j = i, i + 2 do $loop end",
        "for j = 3, 1, -1 do for i = 1, 2 do $loop end $loop end",
        "for i = math.maxinteger - 1, 1e100 do $loop end",
        "for n = 0.5, $small, 1.5 do $loop end",
        "for j, v in ipairs($list) do tick() $loop end",
        "for n, w in pairs(l) do tick() $loop end",
        "for k, x in pairs(r) do j = j + #text(k); if x == v then r[k] = nil end end",
        "for s in $string:gmatch($pattern) do tick() $loop end",
        "for j, v in function(_, j) $iterator_body end, nil, 0 do $loop end",
        "for w in coroutine.wrap(function() $generator_body end) do $loop end",
        "do local c = 0; while c < 3 and $condition do c = c + 1; $loop end end",
        "do local c = 0; repeat local j = c; c = c + 1; $loop until c > 2 or $condition end",
        "do local c = 0; ::again$unique:: c = c + 1; do $block end if c < 3 then goto again$unique end end",
        "for i = 1, 3 do for j = 1, 2 do if $condition then goto next$unique end $loop end ::next$unique:: end",
        "f = $function",
        "do local g = f; for i = 1, 2 do local f = g; g = function(j) tick() $body end end show(g(i)) end",
        "do local function f(i, v) tick() if i > 0 and i < 9 then return f(i - 1, w) end $body end w = f(3) end",
        "do local o = setmetatable({}, { __index = { get = function(_, v) $body end } }); show(o:get($any)) end",
        "do local _ <close> = setmetatable({}, { __close = function(_, w) show(w) $body end }); $block end",
        "do local c = coroutine.create($function); show(coroutine.resume(c, $int)); show(coroutine.close(c)) end",
        "show($call)",
        "show(pcall(function() $risky_body end))",
        "show(pcall(function(v, w) $risky_body end, $values))",
        "if i == 4 then show($risky) end",
        "setmetatable(r, $metatable)",
        "show(pcall(function(v) $risky_body end, setmetatable({}, { $event = function(v, w) tick() $body end })))",
        "do local t = $fresh; t.a = $any; t.b = $any; show(#t); $growth; $growth; show(#t); dump(t) end",
        "do local t = $fresh; t.a = v; t.b = w; t.c = $any; $growth; $growth; $growth; show(#t, j); dump(t) end",
        "do local x, y = $near; show(x < y, x <= y, y < x, y <= x, x == y, x $arithmetic y, math.max(x, y)) end",
        "do local r = $record; r.$field = $any; r.$field = $any; $block; dump(r) end",
        "show(#l, table.unpack(table.move(l, 1, $small, $small, $list)))",
        "do local l = { i, j, u, 3 }; table.sort(l, function(i, j) u = u + 1; return i < j end); dump(l) end",
        "collectgarbage('step')",
        "do local t = {}; for k = 1, 24 do t[s .. k % 8] = k % 3 > 0 or collect(nil) end dump(t) end",
        "do local j = $int; alias('u', function() return j end); j = j + 1; i = u; u = $int; show(i, j) end",
        "poke('$int_variable', $int)",
        "do debug.sethook(function() end, 'l'); $statement; debug.sethook() end",
    ]),
    rule("block", &["$statement;", "$statement; $statement;", "$statement; $statement; $statement;"], &[]),
    rule("loop", &["$block"], &[]),

    // A rule whose name ends in `body` is the whole of a function.
    rule("risky_body", &["return $risky", "local x = $risky; return x"], &[]),
    rule("iterator_body", &["if j < 3 then return j + 1, $any end"], &[]),
    rule("generator_body", &["for i = 1, 3 do coroutine.yield(i); $loop end", "$block coroutine.yield(1)"], &[]),
    rule("body", &["return v", "$block return $values", "$block return $any", "$block"], &[]),
    rule("vararg_body", &["return ...", "$block return $values", "local v, w = ...; $block return w, v"], &[]),
];
