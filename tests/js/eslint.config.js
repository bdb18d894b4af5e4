import js from '@eslint/js';
import globals from 'globals';

const languageOptions = { globals: { ...globals.node, ...globals.serviceworker } };

// The report's scripts are joined into one, and each says what it takes from the others.
const report = { files: ['src/**/*.js'], languageOptions: { sourceType: 'script', globals: globals.browser } };

export default [js.configs.recommended, { ignores: ['src/**'], languageOptions }, report];
