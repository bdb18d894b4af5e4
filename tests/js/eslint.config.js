import js from '@eslint/js';
import globals from 'globals';

const languageOptions = { globals: { ...globals.node, ...globals.serviceworker } };

// The report's scripts are joined into one, and each says what it takes from the others.
const scripts = ['src/cli/report/*.js', 'src/cli/spidermonkey/*.js'];
const report = { files: scripts, languageOptions: { sourceType: 'script', globals: globals.browser } };

// QuickJS's test programs do on purpose what these rules warn of.
const odd = [
  'case-declarations', 'constant-binary-expression', 'delete-var', 'empty-character-class', 'fallthrough', 'import-assign',
  'misleading-character-class', 'sparse-arrays', 'this-before-super', 'undef', 'unsafe-finally', 'unused-vars', 'with',
];
const quickjs = {
  files: ['tests/quickjs/**/*.js'],
  rules: { 'constructor-super': 'off', ...Object.fromEntries(odd.map((rule) => [`no-${rule}`, 'off'])) },
};
const sloppy = { files: ['tests/quickjs/programs/sloppy.js'], languageOptions: { sourceType: 'script' } };

export default [js.configs.recommended, { ignores: scripts, languageOptions }, report, quickjs, sloppy];
