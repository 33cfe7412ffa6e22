"""Small SBML files, as other programs would write them."""

import libsbml


def sbml(species, parameters=(), reactions=(), rules=(), starts=(), events=(), functions=(), size=1, amounts=True):
    """Reactions are (equation, law), with `<->` if reversible. A rule for `x'` is a rate rule."""
    document = libsbml.SBMLDocument(3, 2)
    model = document.createModel()
    place = model.createCompartment()
    place.initDefaults()
    place.setId("town")
    place.setSize(size)
    for key, value in species.items():
        element = model.createSpecies()
        element.initDefaults()
        element.setId(key)
        element.setCompartment("town")
        element.setHasOnlySubstanceUnits(amounts)
        (element.setInitialAmount if amounts else element.setInitialConcentration)(value)
    for key, value in dict(parameters).items():
        element = model.createParameter()
        element.setId(key)
        element.setValue(value)
        element.setConstant(False)

    def written(element, formula):
        assert element.setMath(libsbml.parseL3FormulaWithModel(formula, model)) == 0
        return element

    for key, formula in dict(functions).items():
        written(model.createFunctionDefinition(), formula).setId(key)
    for key, formula in dict(starts).items():
        written(model.createInitialAssignment(), formula).setSymbol(key)
    for key, formula in dict(rules).items():
        create = (
            model.createRateRule if "'" in key else model.createAssignmentRule if key else model.createAlgebraicRule
        )
        written(create(), formula).setVariable(key.rstrip("'"))
    for k, (equation, law) in enumerate(reactions, 1):
        reaction = model.createReaction()
        reaction.setId(f"r{k}")
        reaction.setReversible("<" in equation)
        sides = equation.replace("<", "").split("->")
        for side, create in zip(sides, (reaction.createReactant, reaction.createProduct), strict=True):
            for key in side.replace("+", " ").split():
                reference = create()
                reference.setStoichiometry(1)
                reference.setConstant(True)
                reference.setSpecies(key)
        written(reaction.createKineticLaw(), law)
    for when, assignments, *delay in events:
        options = delay.pop() if delay and isinstance(delay[-1], dict) else {}
        event = model.createEvent()
        event.setUseValuesFromTriggerTime(options.get("early", False))
        if "priority" in options:
            written(event.createPriority(), options["priority"])
        trigger = written(event.createTrigger(), when)
        trigger.setInitialValue(options.get("true_before", True))
        trigger.setPersistent(options.get("persistent", True))
        for formula in delay:
            written(event.createDelay(), formula)
        for key, formula in assignments.items():
            written(event.createEventAssignment(), formula).setVariable(key)
    return libsbml.writeSBMLToString(document)
