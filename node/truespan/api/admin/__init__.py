"""Everything but rows.

instances, databases, protection, split_points  InstanceAdmin and DatabaseAdmin
operations, schema_operations, waiting          long-running operations
restores, blueprints, migrations                `truespan.v1.Databases`
"""
