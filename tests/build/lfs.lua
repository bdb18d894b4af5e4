local lfs = require "lfs"

local function names(path)
  local list = {}
  for name in lfs.dir(path) do list[#list + 1] = name end
  table.sort(list)
  return table.concat(list, " ")
end

local start = ...
local work = start:gsub("/$", "") .. "/work"
assert(lfs.currentdir() == start and lfs.mkdir "work" and not lfs.mkdir "work")
assert(lfs.chdir "work/../work/" and lfs.currentdir() == work)
assert(io.open("file", "w")):write("12345"):close()
assert(lfs.touch("file", 1000, 2000) and lfs.link("file", "link", true) and lfs.link("file", "hard"))
assert(names "." == ". .. file hard link" and names(work) == names ".")

local file = lfs.attributes "link"
assert(file.mode == "file" and file.size == 5 and file.access == 1000 and file.modification == 2000 and file.nlink == 2)
assert(lfs.symlinkattributes("link", "mode") == "link" and lfs.symlinkattributes("link", "target") == "file")
assert(lfs.attributes("..", file) == file and file.mode == "directory")
assert(lfs.touch "file" and lfs.attributes("file", "modification") > 2000)

assert(select(2, lfs.attributes "absent"):find "cannot obtain information from file 'absent'")
assert(not lfs.attributes "" and not lfs.chdir "file" and not lfs.chdir "absent" and lfs.currentdir() == work)
assert(not pcall(lfs.dir, "absent") and not pcall(lfs.attributes, "file", "colour") and not lfs.lock_dir ".")
local _, listing = lfs.dir "."
assert(listing:next())
listing:close()
assert(not pcall(listing.next, listing))

assert(lfs.chdir ".." and lfs.currentdir() == start and not lfs.rmdir "work")
for name in ("file hard link"):gmatch "%S+" do assert(os.remove("work/" .. name)) end
assert(lfs.rmdir "work" and not lfs.attributes "work")
print "done"
