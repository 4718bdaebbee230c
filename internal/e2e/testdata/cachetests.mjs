// Runs http-cache-tests against a cache, and prints the suite's own verdict on each test as JSON.
// Usage: node cachetests.mjs PACKAGE_FOLDER CACHE_URL
import { createRequire } from 'node:module';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';

const [folder, cache] = process.argv.slice(2);
const load = file => import(pathToFileURL(join(folder, file)));

const { runTests, getResults } = await load('client/runner.mjs');
const { determineTestResult } = await load('lib/display.mjs');
// The index leaves out only Surrogate-Control, which is no HTTP standard.
const { default: suites } = await load('tests/index.mjs');

await runTests(suites, createRequire(join(folder, 'package.json'))('node-fetch'), false, cache);

const results = getResults();
const passed = id => ['✅', 'Y'].includes(determineTestResult(suites, id, results)[2]);

function reason(test) {
  const unmet = (test.depends_on ?? []).filter(id => !passed(id));
  const own = results[test.id] === true ? [] : [[results[test.id]].flat().join(': ')];
  return [...own, ...unmet.map(id => `depends on ${id}`)].join('; ');
}

const verdicts = suites.flatMap(suite => suite.tests).filter(test => !test.browser_only).map(test => ({
  id: test.id,
  name: test.name,
  kind: test.kind ?? 'required',
  passed: passed(test.id),
  reason: reason(test),
}));
console.log(JSON.stringify(verdicts));
