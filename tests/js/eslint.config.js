import js from '@eslint/js';
import globals from 'globals';

const languageOptions = { globals: { ...globals.node, ...globals.serviceworker } };

export default [js.configs.recommended, { languageOptions }];
