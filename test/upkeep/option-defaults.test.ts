import ts from 'typescript';
import { expect, test } from 'vitest';
import { entryPoints } from '../../scripts/entry-points.js';

const program = ts.createProgram(
  entryPoints.map(({ types }) => types),
  { module: ts.ModuleKind.NodeNext, types: ['node'] },
);
const checker = program.getTypeChecker();

/** Types that callers fill in, as opposed to results and Kubernetes' own objects. */
const OPTION_TYPE = /(Options|Calls|Replies)$|^(Demand|PoolLoad|StateLabel|Placement|ContractSubject)$/;

/** A probe takes exactly one of these, so none has a default. */
const HANDLERS = ['httpGet', 'tcpSocket', 'grpc', 'exec'];

const optionTypes = entryPoints
  .flatMap(({ types }) =>
    checker.getExportsOfModule(checker.getSymbolAtLocation(program.getSourceFile(types)!)!),
  )
  .filter(({ name }) => OPTION_TYPE.test(name));

test('the comment on each option that may be left out gives its default', () => {
  const options = optionTypes.flatMap((type) =>
    checker
      .getPropertiesOfType(checker.getDeclaredTypeOfSymbol(checker.getAliasedSymbol(type)))
      .filter(({ name, flags }) => flags & ts.SymbolFlags.Optional && !HANDLERS.includes(name))
      .map((option) => ({
        name: `${type.name}.${option.name}`,
        comment: ts.displayPartsToString(option.getDocumentationComment(checker)),
      })),
  );
  expect(options.map(({ name }) => name)).toContain('PoolOptions.leaseTtlMs');
  expect(options.filter(({ comment }) => !/\bdefault/i.test(comment)).map(({ name }) => name)).toEqual([]);
});
