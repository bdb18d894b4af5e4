/* Finds at build time an error that QuickJS reports only when it links the modules, just before they run. */

static bool finds_import(const JSModuleDef *module, const JSImportEntry *import) {
    JSModuleDef *from = module->req_module_entries[import->req_module_idx].module, *exporter;
    JSExportEntry *export;
    if (!from || import->import_name == JS_ATOM__star_) return true;
    JSResolveResultEnum result = js_resolve_export(realm.ctx, &exporter, &export, from, import->import_name);
    if (result != JS_RESOLVE_RES_FOUND) js_resolve_export_throw_error(realm.ctx, result, from, import->import_name);
    return result == JS_RESOLVE_RES_FOUND;
}

bool compiler_check_imports(void) {
    struct list_head *link;
    list_for_each(link, &realm.ctx->loaded_modules) {
        const JSModuleDef *module = list_entry(link, JSModuleDef, link);
        for (int n = 0; n < module->import_entries_count; n++)
            if (!finds_import(module, &module->import_entries[n])) return false;
    }
    return true;
}
